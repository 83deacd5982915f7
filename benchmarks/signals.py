"""What becomes of faint and rare signals, which are synthetic and added to real scenes."""

from collections.abc import Callable

import numpy as np

import ldmm
from benchmarks import scenes
from benchmarks.harness import Sheet
from ldmm.experiment.trials.damage import damage

NOISE = 0.01
# Each takes rows and columns from its own centre, and bands from the spectrum's middle.
SIGNALS: dict[str, Callable[..., np.ndarray]] = {
    "A plume with two lines, 2σ deep": lambda y, x, b: (
        -2 * np.exp(-(y**2) / 18 - x**2 / 60) * np.isin(b, (12, 13, 21, 22))
    ),
    "A streak with ten lines, 2σ": lambda y, x, b: (
        -2 * ((abs(y - x / 2) < 1.5) & (abs(x) < 12)) * np.isin(b, range(-35, -5, 3))
    ),
    "4×4 pixels with a broad dip, 2σ": lambda y, x, b: (
        -2 * ((abs(y + 0.5) < 2) & (abs(x + 0.5) < 2)) * (abs(b - 32) < 4)
    ),
    "One pixel with a peak, 6σ": lambda y, x, b: 6 * ((y == 0) & (x == 0)) * (abs(b) < 4),
}


def run(sheet: Sheet) -> None:
    names = [name for name in scenes.available() if name in ("IP", "PC crop", "SDA crop")]
    title = f"Denoising at σ {NOISE}: % of each signal kept (% of it in the 90 % interval)."
    sheet.table(title, "Signal", *names)
    found = [share_kept(scenes.truth(name)) for name in names]
    for signal in SIGNALS:
        sheet.row(signal, *("{:.0f} ({:.0f})".format(*100 * np.array(f[signal])) for f in found))
    covered = rare_spectrum(sheet)
    sheet.targets()
    sheet.check("Mean share kept", np.mean([[s for s, _ in f.values()] for f in found]), low=0.8)
    sheet.check("Coverage of the half-seen dip", covered, low=0.7)


def share_kept(truth: np.ndarray, fast: bool = False) -> dict[str, tuple[float, float]]:
    """Denoise with and without the signals; return each one's share that is kept, and covered."""
    (rows, columns, bands), (y, x, b) = truth.shape, np.indices(truth.shape, sparse=True)
    centres = [(rows * i // 4, columns * j // 4) for i in (1, 3) for j in (1, 3)]
    signals = {
        name: NOISE * make(y - row, x - column, b - bands // 2)
        for (name, make), (row, column) in zip(SIGNALS.items(), centres, strict=True)
    }
    noise, added = np.random.default_rng(0).normal(0, NOISE, truth.shape), sum(signals.values())
    plain, result = (
        ldmm.restore(truth + noise + more, denoise=True, fast=fast) for more in (0, added)
    )
    covered = np.abs(result.cube - truth - added) <= 1.645 * result.std
    return {
        name: (
            float(np.sum((result.cube - plain.cube) * signal) / np.sum(signal**2)),
            float(np.average(covered, weights=signal**2)),
        )
        for name, signal in signals.items()
    }


def rare_spectrum(sheet: Sheet) -> float:
    """Return the coverage at the highest rate."""
    truth, depth = scenes.truth("IP").copy(), 0.15
    spots = np.ix_(range(10, 145, 60), range(10, 145, 30), range(42, 48))
    truth[spots] -= depth
    title = f"A dip, {depth} deep and 6 bands wide, in 15 lone pixels of Indian Pines."
    sheet.table(title, "Voxels kept", "Depth recovered where missing", "Truth in the 90 % interval")
    for rate in (0.05, 0.2, 0.5):
        values, observed = damage(truth, "random", rate, 0, 0)
        result, missing = ldmm.restore(values, observed), ~observed[spots]
        error = (result.cube - truth)[spots][missing]
        covered = float(np.mean(np.abs(error) <= 1.645 * result.std[spots][missing]))
        sheet.row(f"{rate:.0%}", f"{1 - error.mean() / depth:.0%}", f"{covered:.0%}")
    return covered
