"""Hold some samples out of the fit, and use them to weigh the stages and scale the error bars."""

from dataclasses import replace

import numpy as np

from ldmm.methods.patchgmm.detail import Detail
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.model import DENSE, EMPTY, KINDS, Calibration, Model

HELD_OUT_SHARE = 0.08
FEWEST_VOXELS, ENOUGH_VOXELS, MOST_VOXELS = 40, 2000, 25_000
CELL = 12  # pixels a side
# Noisy samples say little about the error of a noise-free cube, so denoising holds none out. The
# field is surer than one patch, by about this much on real scenes.
DENOISING = Calibration(std_factors=(0.86,) * 3, mse_factors=(1.15,) * 3)
# On real scenes the mean squared error exceeds that of a normal law with the same 90 % interval
# by about these factors (by kind of pixel), give or take this share.
TAIL_FACTORS, TAIL_DOUBT = (1.33, 1.19, 1.15), 0.07
_SHARPNESSES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5)
_NORMAL_90 = 1.645  # half the width of a 90 % interval, in standard deviations


def hold_out(observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose samples in the pattern of the damage: a shifted copy of it, thinned out."""
    budget = min(HELD_OUT_SHARE * int(np.count_nonzero(observed)), MOST_VOXELS)
    shift = [int(rng.integers(size // 4, size - size // 4)) | 1 for size in observed.shape[:2]]
    held = observed & ~np.roll(observed, shift, axis=(0, 1))
    enough = min(budget, ENOUGH_VOXELS)
    if np.count_nonzero(held) < enough / 2:  # too little damage to copy
        held |= observed & (rng.random(observed.shape, np.float32) < enough / observed.size)

    # Thin by whole spectra or whole cells where the damage has runs, so as to keep them.
    share = budget / max(int(np.count_nonzero(held)), 1)
    if _has_runs(observed, 2):
        cell = CELL if _has_runs(observed, 0) or _has_runs(observed, 1) else 1
        rows, columns = np.indices(observed.shape[:2]) // cell
        held &= (rng.random(observed.shape[:2]) < share)[rows, columns, None]
    else:
        held &= rng.random(observed.shape, np.float32) < share
    held &= 2 * np.count_nonzero(held, axis=(0, 1)) < np.count_nonzero(observed, axis=(0, 1))
    return held


def _has_runs(observed: np.ndarray, axis: int) -> bool:
    """Tell whether the mask changes along this axis far less often than chance would have it."""
    rate = observed.mean()
    return observed.shape[axis] > 1 and np.diff(observed, axis=axis).mean() < rate * (1 - rate)


def calibrate(
    model: Model, grid: Grid, values: np.ndarray, held: np.ndarray, rng: np.random.Generator
) -> Model:
    """`grid` lacks the `held` voxels, and so did the fit of `model`."""
    if model.denoise:
        return replace(model, calibration=DENOISING)
    where = np.flatnonzero(held)
    if len(where) < FEWEST_VOXELS:
        return model
    truth, draft = values.ravel()[where], model.draft(grid)
    kinds = draft.kinds[where // values.shape[2]]
    settled = model.calibration

    def guess() -> np.ndarray:
        return draft.spectra.ravel()[where].astype(float)

    def best_weight(before: np.ndarray, change: np.ndarray, kind: int, default: float) -> float:
        change = change * (kinds == kind)
        if np.count_nonzero(change) < FEWEST_VOXELS:
            return default
        return float(np.clip((truth - before) @ change / (change @ change), 0, 1))

    detail = Detail.fit(grid, draft.spectra, draft.variance, model.subspace, rng)
    if detail is not None:
        before = guess()
        detail.refine(grid, draft.spectra, draft.variance, 1)
        change = guess() - before
        # The stage gains once it has the held-out voxels too, so a near miss of one counts as one.
        weight = min(1, 1.1 * best_weight(before, change, DENSE, 0))
        draft.spectra.ravel()[where] = before + weight * change
        settled = replace(settled, detail_weight=weight)

    if np.any(kinds == EMPTY) and (found := model.find_holes(draft)) is not None:
        before, kept = guess(), draft.spectra[found.pixels]
        draft.spectra[found.pixels] = found.spectra
        weight = best_weight(before, guess() - before, EMPTY, settled.hole_weight)
        weight = (weight + settled.hole_weight) / 2  # few pixels decide it, so it is noisy
        draft.spectra[found.pixels] = kept
        model.fill_holes(draft, found, weight)
        settled = replace(settled, hole_weight=weight)

    squares, variance = (truth - guess()) ** 2, draft.variance.ravel()[where].astype(float)
    relative = draft.relative_doubt[where // values.shape[2]]
    settled = _with_error_bars(settled, squares, variance, relative, kinds)
    return replace(model, detail=detail, calibration=settled)


def _with_error_bars(
    settled: Calibration,
    squares: np.ndarray,
    variance: np.ndarray,
    relative_doubt: np.ndarray,
    kinds: np.ndarray,
) -> Calibration:
    """Fit the predicted variances of the held-out voxels to their squared errors."""
    has_data = kinds != EMPTY
    if np.count_nonzero(has_data) >= FEWEST_VOXELS:
        most = float(np.quantile(relative_doubt[has_data], 0.99))
        settled = min(
            (replace(settled, sharpness=power, most_doubt=most) for power in _SHARPNESSES),
            key=lambda trial: _laplace_loss(
                squares[has_data], (variance * trial.sharpening(relative_doubt, kinds))[has_data]
            ),
        )
    sharpened = variance * settled.sharpening(relative_doubt, kinds)
    std_factors, mse_factors = [1.0] * len(KINDS), list(TAIL_FACTORS)
    for kind in KINDS:
        own = kinds == kind
        if kind != EMPTY and np.count_nonzero(own) < 5 * FEWEST_VOXELS:
            own = has_data
        if np.count_nonzero(own) >= FEWEST_VOXELS:
            std_factors[kind] = _std_factor(squares[own], sharpened[own])
            mse_factors[kind] = _mse_factor(squares[own], variance[own], TAIL_FACTORS[kind])
    return replace(settled, std_factors=tuple(std_factors), mse_factors=tuple(mse_factors))


def _laplace_loss(squares: np.ndarray, variance: np.ndarray) -> float:
    """Return how badly these variances, at their best common scale, explain the errors."""
    return float(
        np.log(np.mean(np.sqrt(squares / variance)) + 1e-30) + np.mean(np.log(variance)) / 2
    )


def _std_factor(squares: np.ndarray, variance: np.ndarray) -> float:
    return float(np.sqrt(np.quantile(squares / variance, 0.9))) / _NORMAL_90


def _mse_factor(squares: np.ndarray, variance: np.ndarray, tail: float) -> float:
    """Return true over predicted squared error.

    A few large errors can rule the held-out sum. The less certain it is, the more it is drawn
    toward the figure that the steadier 90 % interval implies.
    """
    total = squares.sum() + 1e-30
    doubt = np.sum((squares - squares.mean()) ** 2) / total**2
    trust = TAIL_DOUBT**2 / (TAIL_DOUBT**2 + doubt)
    implied = tail * _std_factor(squares, variance) ** 2
    return float((total / variance.sum()) ** trust * implied ** (1 - trust))
