"""Smooth the loadings along wavelength, by as much as Stein's unbiased risk estimate favours."""

import numpy as np
from scipy import linalg

_STRENGTHS = np.logspace(-3, 6, 28)[:, None]
_FEWEST_BANDS = 12


def smooth_along_bands(columns: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Smooth each column of a (bands, n) matrix whose rows have errors of this precision.

    Each column takes the best of three roughness penalties. The first relaxes where the
    best-known columns (the first two and the last) bend, as at a removed water band.
    """
    if len(columns) < _FEWEST_BANDS:
        return columns
    bends = np.diff(columns[:, [0, 1, -1]], 2, axis=0) ** 2
    bendiness = np.mean(bends / (bends.mean(axis=0) + 1e-30), axis=1) + 0.1
    root = np.sqrt(precision)
    whitened = columns * root[:, None]
    best, least_risk = whitened.copy(), np.full(columns.shape[1], np.inf)
    for order, weights in ((2, 1 / bendiness), (2, 1.0), (1, 1.0)):
        differences = np.diff(np.eye(len(columns)), order, axis=0) / root
        penalty = (differences.T * weights) @ differences
        diagonals = [np.pad(np.diag(penalty, -k), (0, k)) for k in range(order + 1)]
        roughness, modes = linalg.eig_banded(diagonals, lower=True)
        kept = 1 / (1 + _STRENGTHS * np.maximum(roughness, 0) / roughness.mean())
        amounts = modes.T @ whitened
        risks = (1 - kept) ** 2 @ amounts**2 + 2 * kept.sum(axis=1, keepdims=True)
        better = risks.min(axis=0) < least_risk
        best[:, better] = (modes @ (kept[risks.argmin(axis=0)].T * amounts))[:, better]
        least_risk = np.minimum(least_risk, risks.min(axis=0))
    return best / root[:, None]
