"""Smooth the loadings along wavelength, by as much as Stein's unbiased risk estimate favours.

    minimise Σ_b precision_b·(v_b − fitted_b)² + strength·‖D·v‖²      for each column v, (bands,)

D takes weighted second differences along the bands, so the system has five diagonals.
"""

import numpy as np

from ldmm.compute.simd import kernel

FEWEST_BANDS_TO_SMOOTH = 12  # fewer are separate filters, not samples of a curve
# The roughness penalty relaxes where the spectra bend. This keeps it finite where they do not.
LEAST_CURVATURE = 0.1

_STRENGTHS = np.r_[0, np.logspace(-3, 6, 28)]


def smooth_along_bands(columns: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Smooth each column of a (bands, n) matrix whose rows have errors of this precision.

    The penalty relaxes where the best-known columns (the first two and the last) bend, as at a
    removed water band.
    """
    if len(columns) < FEWEST_BANDS_TO_SMOOTH:
        return columns
    bends = np.diff(columns[:, [0, 1, -1]], 2, axis=0) ** 2
    weights = 1 / (np.mean(bends / (bends.mean(axis=0) + 1e-30), axis=1) + LEAST_CURVATURE)
    # The main diagonal of DᵀD, and the two below it.
    penalty = np.array([np.convolve(weights, taps) for taps in ((1, 4, 1), (-2, -2, 0), (1, 0, 0))])
    penalty /= np.mean(penalty[0] / precision)

    smoothed, risks = np.empty((len(_STRENGTHS), *columns.shape)), []
    for strength, trial in zip(_STRENGTHS, smoothed, strict=True):
        trial[:] = precision[:, None] * columns
        freedom = _solve_banded(strength * penalty, precision, np.zeros((3, len(trial) + 2)), trial)
        risks.append(precision @ (trial - columns) ** 2 + 2 * freedom)
    return smoothed[np.argmin(risks, axis=0), :, np.arange(columns.shape[1])].T


@kernel
def _solve_banded(
    penalty: np.ndarray, precision: np.ndarray, factor: np.ndarray, rhs: np.ndarray
) -> float:
    """Overwrite `rhs` with A⁻¹·rhs, where A = diag(precision) + penalty; return the fit's freedom.

    A = L·diag(pivots)·Lᵀ, and Takahashi's recurrence gives the inverse's diagonals from L.
    """
    size = len(precision)
    pivots, first, second = factor[0], factor[1], factor[2]
    for b in range(size):  # the two spare entries stand for the bands before the first
        pivot = precision[b] + penalty[0, b] - first[b - 1] ** 2 * pivots[b - 1]
        pivots[b] = max(pivot - second[b - 2] ** 2 * pivots[b - 2], precision[b])
        first[b] = (penalty[1, b] - first[b - 1] * second[b - 1] * pivots[b - 1]) / pivots[b]
        second[b] = penalty[2, b] / pivots[b]
        for j in range(rhs.shape[1]):
            rhs[b, j] -= first[b - 1] * rhs[b - 1, j] + second[b - 2] * rhs[b - 2, j]
    trace = near = far = between = 0.0
    for b in range(size - 1, -1, -1):
        after, later = min(b + 1, size - 1), min(b + 2, size - 1)
        for j in range(rhs.shape[1]):
            rhs[b, j] = rhs[b, j] / pivots[b] - first[b] * rhs[after, j] - second[b] * rhs[later, j]
        one, two = -first[b] * near - second[b] * between, -first[b] * between - second[b] * far
        near, far, between = 1 / pivots[b] - first[b] * one - second[b] * two, near, one
        trace += near * precision[b]
    return trace
