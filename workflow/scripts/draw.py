"""Draw the restorations and each band's error, or the error bars: whichever the rule asks for."""

import numpy as np

from ldmm.experiment.figures import pictures as figures
from ldmm.experiment.trials import damage
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    params, output, truth = snakemake.params, snakemake.output, np.load(snakemake.input.truth)
    noisy, observed = damage.damage(truth, **params.case)
    band, labels = min(params.band, truth.shape[2]) - 1, dict(params.methods).values()
    saved = dict(zip(labels, map(np.load, snakemake.input.estimates), strict=True))
    cubes = {label: layers["cube"] for label, layers in saved.items()}
    if output.get("restorations"):
        figure = figures.restorations(params.title, truth, noisy, observed, cubes, band)
        figure.savefig(output.restorations, dpi=130)
        figures.band_errors(params.title, truth, cubes).savefig(output.bands, dpi=110)
    else:
        ((label, cube),) = cubes.items()
        given = cube - truth, saved[label]["std"], observed
        figures.error_bars(params.title, label, *given, band).savefig(output.error_bars, dpi=130)
