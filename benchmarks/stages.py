"""What each stage of patchgmm contributes, on cubes of the kind that it is there for."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np

import ldmm
from benchmarks import scenes, synthetic
from benchmarks.accuracy import case_name
from benchmarks.harness import Sheet
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods import patchgmm
from ldmm.methods.patchgmm.regime import FULL, Effort

Case = tuple[str, str, float, float]  # a scene, a mask, its rate, and the noise
SPARSE, NOISY = ("random", 0.05, 0), ("random", 0.1, 0.05)
STAGES: dict[str, tuple[dict, list[Case]]] = {
    "Smoothing": ({"smooths": False}, [("PU crop", *NOISY)]),
    "Misfits": ({"discounts_misfits": False}, [("PU crop, mirrored", *SPARSE)]),
    "Mixture": ({"groups": 1}, [("PU crop", *NOISY), ("JR", *SPARSE)]),
    "Field": ({"field_steps": 0}, [("JR", "pixels", 0.2, 0)]),
    "Similarity": ({"passes": 0}, [("PU crop", *NOISY), ("JR", *SPARSE)]),
    "Rounds in each tile": ({"local_rounds": 0}, [("IP, in a mosaic", *SPARSE)]),
    "Blur": ({"without": ("Blur",)}, [("Rank 128", "random", 0.1, 0.02)]),
    "Leftover": ({"without": ("Leftover",)}, [("IP", *SPARSE)]),
    "Components": ({"without": ("Components",)}, [("36 minerals", "random", 0.3, 0.02)]),
    "Faint signals": ({"without": ("Faint",)}, [("Small sources", "random", 1, 0.01)]),
    "Detail": ({"without": ("Detail",)}, [("JR", "random", 0.5, 0)]),
    "Axes from denoised scores": ({"axis_rounds": 0}, [("PU crop", "random", 1, 0.1)]),
    "Similar patches": ({"without": ("Similar",)}, [("PU crop", "random", 1, 0.03)]),
    "Wide patches": ({"without": ("WidePatches",)}, [("PU crop", "random", 1, 0.1)]),
    "Stationary": ({"without": ("Stationary",)}, [("Very smooth", "random", 1, 0.01)]),
    "Local rank": ({"without": ("LocalRank",)}, [("36 minerals", "random", 1, 0.01)]),
}


def truth_of(scene: str) -> np.ndarray:
    if scene in synthetic.SCENES:
        return synthetic.SCENES[scene](np.random.default_rng(0), synthetic.SHAPE)
    name, _, form = scene.partition(", ")
    if form == "in a mosaic":  # of all the scenes, so that its tiles differ
        parts = [scenes.truth(own)[..., :100] for own in scenes.available()]
        return np.vstack([scenes.mirrored(part, range(200), 200) for part in parts])
    return scenes.mirrored(scenes.truth(name), range(560), 400) if form else scenes.truth(name)


@cache
def figure(case: Case, effort: Effort) -> float:
    truth = truth_of(case[0])
    with mock.patch.object(patchgmm, "FULL", effort):
        return psnr(ldmm.restore(*damage(truth, *case[1:], 0), denoise=case[3] > 0).cube, truth)


def guided(sheet: Sheet) -> None:
    """The guide is three broad bands of the truth itself, so it is as good as one can be."""
    caption = (
        "PSNR in dB from 6 % of the spectra, with three broad bands of every pixel as a guide."
    )
    sheet.table(caption, "Scene", "Unguided", "Guided", "Without Appended", "Without Kriged")
    gains = []
    for name in [own for own in ("IP", "PU crop") if own in scenes.available()]:
        truth = scenes.truth(name)[:100, :100]
        guide = np.dstack([run.mean(axis=2) for run in np.array_split(truth, 6, axis=2)[:3]])
        scan, figures = damage(truth, "pixels", 0.06, 0, 0), []
        for without in (("Appended", "Kriged"), (), ("Appended",), ("Kriged",)):
            with mock.patch.object(patchgmm, "FULL", replace(FULL, without=without)):
                figures.append(psnr(ldmm.restore(*scan, guide=guide).cube, truth))
        sheet.row(name, *figures)
        gains.append(figures[1] - figures[0])
    sheet.targets()
    sheet.check("The least that a guide gains, dB", min(gains), low=4)


def run(sheet: Sheet) -> None:
    sheet.table("PSNR in dB, and its change without a stage.", "Stage", "Case", "With", "Without")
    gains, absent = [], set(scenes.FILES) - set(scenes.available())
    for stage, (change, cases) in STAGES.items():
        for scene, *damaged in cases:
            name = scene.split(", ")[0]
            case = (scene.replace(name, "IP") if name in absent else scene, *damaged)
            whole, without = figure(case, FULL), figure(case, replace(FULL, **change))
            sheet.row(stage, case_name(*case), whole, f"{without - whole:+.2f}")
            gains.append(whole - without)
    sheet.targets()
    sheet.check("The most that a stage loses, dB", -min(gains), high=0.05)
    guided(sheet)
