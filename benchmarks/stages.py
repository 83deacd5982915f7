"""What each stage of patchgmm contributes."""

from dataclasses import replace

from benchmarks import scenes
from benchmarks.accuracy import case_name
from benchmarks.harness import Sheet
from ldmm.compute import threads
from ldmm.experiment.damage import damage
from ldmm.experiment.metrics import psnr
from ldmm.methods.base import Run, Training, Window
from ldmm.methods.patchgmm.learning import learn

CASES = [("random", 0.05, 0), ("random", 0.1, 0.05), ("columns", 0.8, 0), ("pixels", 0.2, 0)]
WITHOUT = {
    "Smoothing": {"smooths": False},
    "Mixture": {"groups": 1},
    "Field": {"field_steps": 0},
    "Holes": {"fills_holes": False},
    "Similarity": {"passes": 0},
    "Faint": {"finds_faint": False},
}
LEARNT = ("Smoothing", "Mixture")


def run(sheet: Sheet) -> None:
    names = [name for name in scenes.available() if name in ("PU crop", "JR")] or ["IP"]
    sheet.table("PSNR in dB, and its change without each stage.", "Case", "All", *WITHOUT, "Detail")
    for kind in CASES:
        for scene in names:
            truth, settings = scenes.truth(scene), Run(denoise=kind[2] > 0)
            values, observed = damage(truth, *kind, 0)
            window = Window.at(values * observed, observed)
            training = Training.whole(window)
            with threads.using(None):
                model = learn(training, settings)
                models = [
                    learn(training, settings, replace(model.effort, **change))
                    if stage in LEARNT
                    else replace(model, effort=replace(model.effort, **change))
                    for stage, change in WITHOUT.items()
                ]
                models = [model, *models, replace(model, detail=None)]
                whole, *others = (psnr(m.restore(window).cube, truth) for m in models)
            sheet.row(
                case_name(scene, *kind), whole, *(f"{figure - whole:+.2f}" for figure in others)
            )
