"""Accuracy against time: our methods and classical peers, on the same samples."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import ldmm
from benchmarks import peers, scenes
from benchmarks.harness import RESULTS, Sheet, timed
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.experiment.trials.trial import warm_up
from ldmm.methods import METHODS

Points = dict[tuple[str, str, float], dict[str, tuple[float, float]]]  # dB and seconds
PEERS = {
    "Tucker": peers.masked_tucker,
    "CP": peers.masked_cp,
    "biharmonic": peers.biharmonic,
    "spectral": peers.spectral,
}
OURS = {name: {"method": name} for name in METHODS} | {"patchgmm, fast": {"fast": True}}
EVERY_SCENE = [("random", 0.05, 0), ("random", 0.1, 0.05)]
STRUCTURED = [
    ("random", 0.5, 0),
    ("columns", 0.8, 0),
    ("lines", 0.8, 0),
    ("pixels", 0.2, 0),
    ("blocks", 0.9, 0),
    ("bands", 0.9, 0),
]


def case_name(scene: str, mask: str, rate: float, noise: float) -> str:
    return f"{scene}, {mask} {rate:.0%}" + (f", σ {noise}" if noise else "")


def ours(name: str, denoise: bool, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return ldmm.restore(values, observed, denoise=denoise, **OURS[name]).cube


def run(sheet: Sheet) -> None:
    for method in METHODS:
        warm_up(method)
    names = scenes.available()
    sheet.table("PSNR in dB (seconds). LDMM's time includes APG.", "Case", *OURS, *PEERS)
    points = compare(sheet, [(scene, *kind) for kind in EVERY_SCENE for scene in names], True)
    plot(points, len(names)).savefig(RESULTS / "accuracy.png", dpi=100)
    title = f"Means over {len(names)} scenes."
    sheet.table(title, "Method", "5 % clean (dB)", "Seconds", "10 % noisy (dB)", "Seconds")
    for name in (*OURS, *PEERS):
        clean, noisy = (means(points, name, noise) for *_, noise in EVERY_SCENE)
        sheet.row(name, clean[0], f"{clean[1]:.1f}", noisy[0], f"{noisy[1]:.1f}")
    names = [name for name in names if name in ("PU crop", "JR")] or names
    sheet.table("Other patterns of damage: PSNR in dB.", "Case", *OURS, *PEERS)
    others = compare(sheet, [(scene, *kind) for kind in STRUCTURED for scene in names], False)
    sheet.targets()
    sheet.check("Least lead from random samples, dB", least_lead(points, "patchgmm"), low=2)
    sheet.check("The same with `fast`", least_lead(points, "patchgmm, fast"), low=1.5)
    sheet.check("Least lead under other damage, dB", least_lead(others, "patchgmm"), low=0.5)


def least_lead(points: Points, name: str) -> float:
    """Return it over the best of the other methods, in the closest case."""
    return min(
        found[name][0] - max(db for other, (db, _) in found.items() if "patchgmm" not in other)
        for found in points.values()
    )


def compare(sheet: Sheet, cases: list[tuple[str, str, float, float]], with_times: bool) -> Points:
    points = {}
    for scene, mask, rate, noise in cases:
        truth = scenes.truth(scene)
        values, observed = damage(truth, mask, rate, noise, 0)
        solvers: dict[str, Callable[..., np.ndarray]] = {
            name: partial(ours, name, noise > 0) for name in OURS
        }
        found = {}
        for name, solver in (solvers | PEERS).items():
            cube, seconds = timed(solver, values * observed, observed)
            found[name] = psnr(cube if noise else np.where(observed, values, cube), truth), seconds
        best = max(found.values())[0]
        cells = [
            f"{'**' * (db == best)}{db:.2f}{'**' * (db == best)}" + f" ({s:.1f})" * with_times
            for db, s in found.values()
        ]
        sheet.row(case_name(scene, mask, rate, noise), *cells)
        points[scene, mask, noise] = found
    return points


def means(points: Points, name: str, noise: float) -> np.ndarray:
    return np.mean([found[name] for (*_, own), found in points.items() if own == noise], axis=0)


def plot(points: Points, scene_count: int) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for axes, (_, rate, noise) in zip(figure.subplots(1, 2), EVERY_SCENE, strict=True):
        for name in (*METHODS, *PEERS):
            decibels, seconds = means(points, name, noise)
            axes.scatter(seconds, decibels, color="C3" if name in METHODS else "C7")
            axes.annotate(name, (seconds, decibels), xytext=(6, -3), textcoords="offset points")
        title = f"{rate:.0%} kept, noise {noise}: mean of {scene_count} scenes"
        axes.set(xscale="log", xlabel="Seconds", ylabel="PSNR (dB)", title=title)
        axes.margins(0.18, 0.1)
        axes.grid(alpha=0.3)
    return figure
