"""Denoising whole scenes, beside the tool that most people would otherwise use."""

from collections.abc import Iterator

import numpy as np

import ldmm
from benchmarks import scenes, synthetic
from benchmarks.harness import Sheet, timed
from ldmm.compute import threads
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.experiment.trials.trial import warm_up
from ldmm.methods.base import Run
from ldmm.methods.baselines import mnf

NOISE, SIDE = 0.03, 600
MNF_RANKS = (5, 10, 20, 40, 60)


def cases() -> Iterator[tuple[str, np.ndarray, str]]:
    """Yield a name, a truth and a kind of damage. The sound, real scene comes first."""
    name = "JR" if "JR" in scenes.available() else "IP"
    yield f"{name}, mirrored", scenes.mirrored(scenes.truth(name), range(SIDE), SIDE), "random"
    half, rng = SIDE // 2, np.random.default_rng(0)
    yield "Synthetic, rank 60", synthetic.mixture(rng, (half, half, 200), 60), "random"
    truth = scenes.mirrored(scenes.truth(name), range(half), half)
    yield f"{name}, mirrored, with faults", truth, "stripes+dead+spikes"


def by_mnf(cube: np.ndarray, rank: int) -> np.ndarray:
    """Without the copies that `baselines.solve` makes, which would flatter our ratio."""
    with threads.using(None):
        return mnf.solve(cube, np.True_, Run(denoise=True), mnf.Options(rank)).cube


def run(sheet: Sheet) -> None:
    warm_up("patchgmm")
    title = f"Denoising at σ {NOISE}. MNF keeps the number of components that suits the truth best."
    sheet.table(title, "Cube", "Pixels", "Method", "PSNR (dB)", "Seconds", "Times MNF's")
    figures, ratios = [], []
    for name, truth, kind in cases():
        cube = damage(truth, kind, 1, NOISE, 0)[0]
        ldmm.restore(cube[:40, :40], denoise=True)  # loads the kernels of complete cubes
        runs, plain = {}, []
        for method, fast in (("patchgmm", False), ("patchgmm, fast", True)):
            result, seconds = timed(ldmm.restore, cube, denoise=True, fast=fast)
            runs[method] = psnr(result.cube, truth), seconds
            del result
            plain.append(timed(by_mnf, cube, 10, repeats=3)[1])  # in turn, as machines drift
        best = max(psnr(by_mnf(cube, rank), truth) for rank in MNF_RANKS)
        runs["MNF"] = best, (unit := float(np.mean(plain)))
        for method, (figure, seconds) in runs.items():
            cells = figure, f"{seconds:.1f}", f"{seconds / unit:.1f}"
            sheet.row(name, "{}×{}".format(*truth.shape), method, *cells)
        figures.append([figure for figure, _ in runs.values()])
        ratios.append([seconds / unit for _, seconds in runs.values()])

    (default, fast, of_mnf), (on_sound, at_high_rank, with_faults) = np.transpose(figures), ratios
    by_pixels = growth_with_pixels()
    sheet.targets()
    sheet.check("Time over MNF's, on the sound scene", on_sound[0], high=7, aim=4)
    sheet.check("The same with `fast`", on_sound[1], high=4.5, aim=1.5)
    sheet.check("Time over MNF's, with faults", with_faults[0], high=25, aim=10)
    sheet.check("Time over MNF's, at rank 60", at_high_rank[0], high=35, aim=10)
    sheet.check("Time per voxel at ten times the pixels, over that before", by_pixels, high=1.1)
    sheet.check("The most that `fast` loses, dB", max(default - fast), high=1.5)
    sheet.check("Least lead over MNF, dB", min(fast - of_mnf), low=2)


def growth_with_pixels() -> float:
    """The cubes are synthetic, since a mirrored scene repeats its own faults along whole lines."""
    rng, paces = np.random.default_rng(0), []
    for side in (380, 1200):
        cube = damage(synthetic.mixture(rng, (side, side, 50), 8), "random", 1, NOISE, 0)[0]
        paces.append(timed(ldmm.restore, cube, denoise=True)[1] / cube.size)
    return paces[1] / paces[0]
