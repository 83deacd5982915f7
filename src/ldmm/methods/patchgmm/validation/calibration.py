"""Hold some samples out of the fit, and use them to weigh the stages and scale the error bars.

weight = argmin_w ‖held out − (before + w·change)‖²           for the detail stage
std factor = 90 % quantile of |error| / std, over 1.645       for a kind of pixel
"""

from dataclasses import replace

import numpy as np

from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.model import DENSE, EMPTY, KINDS, Calibration, Model
from ldmm.methods.patchgmm.prior.detail import Detail, fewest_for_dense

FEW_DENSE = 0.05  # of the pixels: too few to learn from more than the usual strips
# Enough samples to scale the bars, and few enough for the fit not to miss them.
HELD_OUT_SHARE = 0.08
FEWEST_HELD_OUT, ENOUGH_HELD_OUT, MOST_HELD_OUT = 40, 2000, 25_000
# They come from strips of so many rows, which hold at least these samples and pixels.
TRIAL_STRIP, TRIAL_SAMPLES, TRIAL_PIXELS = 20, 60_000, 6000
FEWEST_OF_A_KIND = 200  # for sparse and dense pixels to be scaled apart
HELD_OUT_CELL = 12  # pixels a side: keeps the runs of a line or block
# Where the scores are uncertain, more lies outside the subspace too. These powers of that
# uncertainty are tried, and followed up to this quantile of it.
EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5)
EXPONENT_QUANTILE = 0.99
# On real scenes the mean squared error exceeds that of a normal law with the same 90 % interval
# by about these factors (empty, sparse and dense pixels), give or take this share.
TAIL_FACTORS, TAIL_SPREAD = (1.33, 1.19, 1.15), 0.07
DENOISING_TAIL_FACTOR = 1.08  # as TAIL_FACTORS
PEAK_OVER_CEILING = 1.7  # saturation hides the top of the range

DENOISING = Calibration(mse_factors=(DENOISING_TAIL_FACTOR,) * len(KINDS))
_NORMAL_90 = 1.645  # half the width of a 90 % interval, in standard deviations


def trial_rows(observed: np.ndarray) -> np.ndarray:
    """Return a mask of the rows to hold samples out of: strips, as few as will hold enough.

    They are restored once more for the purpose. The detail stage learns from them, and needs all.
    """
    counts, bands = np.count_nonzero(observed, axis=2), observed.shape[2]
    dense = counts >= fewest_for_dense(bands)
    if dense.mean() > FEW_DENSE and np.any(dense & (counts < bands)):
        return np.ones(len(counts), bool)
    share = max(TRIAL_SAMPLES / max(counts.sum(), 1), TRIAL_PIXELS / counts.size)
    strips = np.arange(len(counts)) // TRIAL_STRIP
    rows = (strips * share + 0.5) % 1 < share
    is_fair = counts[rows].sum() > min(share, 1) * counts.sum() / 2
    return rows if is_fair else np.ones_like(rows)


def hold_out(observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose samples in the pattern of the damage: a shifted copy of it, thinned out."""
    budget = min(HELD_OUT_SHARE * int(np.count_nonzero(observed)), MOST_HELD_OUT)
    shift = [int(rng.integers(size // 4, size - size // 4)) | 1 for size in observed.shape[:2]]
    held = observed & ~np.roll(observed, shift, axis=(0, 1))
    enough = min(budget, ENOUGH_HELD_OUT)
    if np.count_nonzero(held) < enough / 2:  # too little damage to copy
        held |= observed & (rng.random(observed.shape, np.float32) < enough / observed.size)

    # Thin by whole spectra or whole cells where the damage has runs, so as to keep them.
    share = budget / max(int(np.count_nonzero(held)), 1)
    if _has_runs(observed, 2):
        cell = HELD_OUT_CELL if _has_runs(observed, 0) or _has_runs(observed, 1) else 1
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


def calibrate(model: Model, grid: Grid, held: np.ndarray, rng: np.random.Generator) -> Model:
    """`grid` has the sound samples, and the fit of `model` had all but the `held` ones."""
    if model.denoise:
        peak = float(np.ptp(grid.samples.values))
        if model.examiner and model.examiner.faults.censors:
            peak *= PEAK_OVER_CEILING
        return replace(model, calibration=replace(DENOISING, peak=peak))
    values, where = grid.values, np.flatnonzero(held.reshape(grid.observed.shape) & grid.observed)
    if len(where) < FEWEST_HELD_OUT:
        return model
    grid = grid.without(held)
    truth, draft = values.ravel()[where], model.draft(grid)
    kinds = draft.kinds[where // values.shape[1]]
    calibration = model.calibration

    def guess() -> np.ndarray:
        return draft.spectra.ravel()[where].astype(float)

    def best_weight(before: np.ndarray, change: np.ndarray, default: float) -> float:
        if np.count_nonzero(change) < FEWEST_HELD_OUT:
            return default
        return float(np.clip((truth - before) @ change / (change @ change), 0, 1))

    detail = None
    if np.count_nonzero(kinds == DENSE) >= FEWEST_HELD_OUT:
        detail = Detail.fit(grid, draft.spectra, draft.variance, model.subspace, rng)
    if detail is not None:
        before = guess()
        detail.refine(grid, draft.spectra, draft.variance, 1)
        change = guess() - before
        calibration = replace(calibration, detail_weight=best_weight(before, change, 0))
        draft.spectra.ravel()[where] = before + calibration.detail_weight * change

    squares, variance = (truth - guess()) ** 2, draft.variance.ravel()[where].astype(float)
    relative = draft.uncertainty[where // values.shape[1]]
    calibration = _with_error_bars(calibration, squares, variance, relative, kinds)
    return replace(model, detail=detail, calibration=calibration)


def _with_error_bars(
    calibration: Calibration,
    squares: np.ndarray,
    variance: np.ndarray,
    uncertainty: np.ndarray,
    kinds: np.ndarray,
) -> Calibration:
    """Fit the predicted variances of the held-out voxels to their squared errors."""
    has_data = kinds != EMPTY
    if np.count_nonzero(has_data) >= FEWEST_HELD_OUT:
        most = float(np.quantile(uncertainty[has_data], EXPONENT_QUANTILE))
        calibration = min(
            (replace(calibration, exponent=power, largest_uncertainty=most) for power in EXPONENTS),
            key=lambda trial: _laplace_loss(
                squares[has_data], (variance * trial.inflation(uncertainty, kinds))[has_data]
            ),
        )
    inflated = variance * calibration.inflation(uncertainty, kinds)
    std_factors, mse_factors = [1.0] * len(KINDS), list(TAIL_FACTORS)
    for kind in KINDS:
        own = kinds == kind
        if kind != EMPTY and np.count_nonzero(own) < FEWEST_OF_A_KIND:
            own = has_data
        if np.count_nonzero(own) >= FEWEST_HELD_OUT:
            std_factors[kind] = _std_factor(squares[own], inflated[own])
            mse_factors[kind] = _mse_factor(squares[own], variance[own], TAIL_FACTORS[kind])
    return replace(calibration, std_factors=tuple(std_factors), mse_factors=tuple(mse_factors))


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
    relative_variance = np.sum((squares - squares.mean()) ** 2) / total**2
    weight = TAIL_SPREAD**2 / (TAIL_SPREAD**2 + relative_variance)
    implied = tail * _std_factor(squares, variance) ** 2
    return float((total / variance.sum()) ** weight * implied ** (1 - weight))
