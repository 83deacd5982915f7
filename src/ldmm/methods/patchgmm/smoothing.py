"""Smooth the loadings along wavelength, by as much as Stein's unbiased risk estimate favours.

    minimise Σ_b precision_b·(v_b − fitted_b)² + strength·‖D·v‖²      for each column v, (bands,)

D takes weighted second differences along the bands.
"""

import numpy as np
from scipy import linalg

from ldmm.methods.patchgmm import tuning

_STRENGTHS = np.logspace(-3, 6, 28)[:, None]


def smooth_along_bands(columns: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Smooth each column of a (bands, n) matrix whose rows have errors of this precision.

    The penalty relaxes where the best-known columns (the first two and the last) bend, as at a
    removed water band.
    """
    if len(columns) < tuning.FEWEST_BANDS_TO_SMOOTH:
        return columns
    bends = np.diff(columns[:, [0, 1, -1]], 2, axis=0) ** 2
    curvature = np.mean(bends / (bends.mean(axis=0) + 1e-30), axis=1) + tuning.LEAST_CURVATURE
    root = np.sqrt(precision)
    whitened = columns * root[:, None]
    differences = np.diff(np.eye(len(columns)), 2, axis=0) / root
    penalty = (differences.T / curvature) @ differences
    diagonals = [np.pad(np.diag(penalty, -k), (0, k)) for k in range(3)]
    roughness, modes = linalg.eig_banded(diagonals, lower=True)
    kept = 1 / (1 + _STRENGTHS * np.maximum(roughness, 0) / roughness.mean())
    amounts = modes.T @ whitened
    risks = (1 - kept) ** 2 @ amounts**2 + 2 * kept.sum(axis=1, keepdims=True)
    return modes @ (kept[risks.argmin(axis=0)].T * amounts) / root[:, None]
