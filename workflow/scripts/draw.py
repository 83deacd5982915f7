"""Draw the restorations, or one method's error bars: whichever the rule asks for."""

import numpy as np

from ldmm.experiment.figures import canvas, charts, pictures
from ldmm.experiment.figures.views import Comparison, Focus, View
from ldmm.experiment.tables.labels import condition
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    params, given, truth = snakemake.params, snakemake.input, np.load(snakemake.input.truth)
    mask, rate, noise, seed = (params.case[key] for key in ("mask", "rate", "noise", "seed"))
    noisy, observed = damage(truth, mask, rate, noise, seed)
    title = f"{params.scene}: {condition(mask, [rate], [noise])}"
    focus = Focus.of(truth, *params.focus)
    statuses = [steps.read_json(path)["status"] for path in given.timings]
    runs = list(zip(params.labels, map(np.load, given.estimates), statuses, strict=True))
    if snakemake.output.get("error_bars"):
        ((label, saved, status),) = runs
        if "std" in saved:
            maps = saved["cube"] - truth, saved["std"], observed
            figures = {"error_bars": pictures.error_bars(title, label, *maps, focus.band)}
        else:
            figures = {"error_bars": pictures.no_result(title, label, status)}
    else:
        views = {
            label: View.of(saved["cube"], truth, focus) if "cube" in saved else status
            for label, saved, status in runs
        }
        originals = (View.of(cube, truth, focus) for cube in (truth, noisy))
        shown = Comparison(title, *originals, observed, views, focus)
        figures = {
            "restorations": pictures.restorations(shown),
            "colour": pictures.false_colour(shown),
            "spectra": charts.spectra(shown),
            "bands": charts.band_errors(shown),
        }
    for kind, figure in figures.items():
        canvas.save(figure, snakemake.output.get(kind), snakemake.output.get(f"{kind}_pdf"))
