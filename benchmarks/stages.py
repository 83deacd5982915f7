"""What each stage of patchgmm contributes, and what the method does to a rare spectrum."""

from dataclasses import replace

import numpy as np

import ldmm
from benchmarks import scenes
from benchmarks.accuracy import case_name
from benchmarks.harness import Sheet
from ldmm.compute import threads
from ldmm.experiment.damage import damage
from ldmm.experiment.metrics import psnr
from ldmm.methods.base import Run, Training, Window
from ldmm.methods.patchgmm import learn

CASES = [("random", 0.05, 0), ("random", 0.1, 0.05), ("columns", 0.8, 0), ("pixels", 0.2, 0)]
STAGES = ("Smoothing", "Mixture", "Field", "Detail", "Holes")


def run(sheet: Sheet) -> None:
    names = [name for name in scenes.available() if name in ("PU crop", "JR")] or ["IP"]
    sheet.table("PSNR in dB, and its change without each stage.", "Case", "All", *STAGES)
    for kind in CASES:
        for scene in names:
            truth, settings = scenes.truth(scene), Run(denoise=kind[2] > 0)
            values, observed = damage(truth, *kind, 0)
            window = Window.at(values * observed, observed)
            training = Training.whole(window)
            with threads.using(None):
                model = learn(training, settings)
                models = [
                    model,
                    learn(training, settings, smooth=False),
                    learn(training, settings, groups=1),
                    replace(model, joins_patches=False),
                    replace(model, detail=None),
                    replace(model, fills_holes=False),
                ]
                whole, *others = (psnr(m.restore(window).cube, truth) for m in models)
            sheet.row(
                case_name(scene, *kind), whole, *(f"{figure - whole:+.2f}" for figure in others)
            )
    rare_spectrum(sheet)


def rare_spectrum(sheet: Sheet) -> None:
    truth, depth = scenes.truth("IP").copy(), 0.15
    spots = np.ix_(range(10, 145, 60), range(10, 145, 30), range(42, 48))
    truth[spots] -= depth
    title = f"A synthetic dip, {depth} deep and 6 bands wide, in 15 lone pixels of Indian Pines."
    sheet.table(title, "Voxels kept", "Depth recovered where missing", "Truth in the 90 % interval")
    for rate in (0.05, 0.2, 0.5):
        values, observed = damage(truth, "random", rate, 0, 0)
        result, missing = ldmm.restore(values, observed), ~observed[spots]
        error = (result.cube - truth)[spots][missing]
        covered = np.abs(error) <= 1.645 * result.std[spots][missing]
        sheet.row(f"{rate:.0%}", f"{1 - error.mean() / depth:.0%}", f"{covered.mean():.0%}")
