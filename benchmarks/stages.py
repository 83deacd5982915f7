"""What each stage of patchgmm contributes, on cubes of the kind that it is there for."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np

import ldmm
from benchmarks import scenes, synthetic
from benchmarks.accuracy import case_name
from benchmarks.harness import Sheet
from ldmm.experiment.damage import damage
from ldmm.experiment.metrics import psnr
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
    "Rounds in each tile": ({"local_rounds": 0}, [("PU crop, mirrored", *SPARSE)]),
    "Blur": ({"without": ("Blur",)}, [("Moving lines", "random", 0.1, 0)]),
    "Leftover": ({"without": ("Leftover",)}, [("IP", *SPARSE), ("JR", "random", 1, 0.01)]),
    "Components": ({"without": ("Components",)}, [("36 minerals", "random", 1, 0.01)]),
    "Faint signals": ({"without": ("Faint",)}, [("Small sources", "random", 1, 0.01)]),
    "Detail": ({"without": ("Detail",)}, [("JR", "random", 0.5, 0)]),
}


def truth_of(scene: str) -> np.ndarray:
    if scene in synthetic.SCENES:
        return synthetic.SCENES[scene](np.random.default_rng(0), synthetic.SHAPE)
    name, *mirrored = scene.split(", ")
    return scenes.mirrored(scenes.truth(name), range(560), 400) if mirrored else scenes.truth(name)


@cache
def figure(case: Case, effort: Effort) -> float:
    truth = truth_of(case[0])
    with mock.patch.object(patchgmm, "FULL", effort):
        return psnr(ldmm.restore(*damage(truth, *case[1:], 0), denoise=case[3] > 0).cube, truth)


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
