"""Each band's noise, from the differences between adjacent pixels.

A few bands cannot tell their noise from the scene's components. But curvature hides most of the
scene (Immerkær, 1996), and the bands share most of what is left, so factor analysis takes that out.
The quietest blocks of the image show how much of the rest is texture all the same.
"""

import numpy as np

from ldmm.compute.factors import Factors
from ldmm.instrument.noise.photons import excess_in_loud_samples
from ldmm.instrument.noise.remainder import curvature

_BLOCK = 8  # pixels a side
# Among blocks of noise alone, this share has under the second figure of the variance.
_QUIET_SHARE, _QUIET_LEVEL = 0.1, 0.7
_FEWEST_PIXELS, _SOME_PIXELS = 200, 20_000


def from_adjacent_pixels(cube: np.ndarray, weights: np.ndarray | None) -> np.ndarray | None:
    """Return each band's noise variance at a weight of one, or None if the image is too small.

    It has two rows: the least that the noise can be, and what it is if none of the rest is texture.

    `cube` is (rows, columns, bands), with NaN in its gaps.
    """
    curved, bands = curvature(cube), cube.shape[2]
    if weights is not None:
        curved *= np.sqrt(weights)
    rows = curved[np.isfinite(curved).all(axis=2)]
    if len(rows) < _FEWEST_PIXELS:
        return None
    rows = rows[:: len(rows) // _SOME_PIXELS + 1]
    variance = np.mean(rows**2, axis=0, dtype=float)
    if bands > 1:
        factors = Factors.fit(rows, np.ones_like(rows), bands // 2, 0)
        curved -= factors.spectra(factors.least_squares(curved))
        variance = factors.noise_variance
    if weights is not None:  # they say how the noise varies, so quiet blocks prove nothing
        rows, weights = (own.reshape(-1, bands) for own in (curved, weights))
        return np.outer([1, 1], variance * excess_in_loud_samples(rows, weights))
    if not len(levels := block_variances(curved) / (np.nanmean(curved**2, axis=(0, 1)) + 1e-30)):
        return None
    quiet = np.quantile(levels.mean(axis=1), _QUIET_SHARE) / _QUIET_LEVEL
    return np.outer([min(float(quiet), 1), 1], variance)


def block_variances(cube: np.ndarray) -> np.ndarray:
    """Return the (blocks, bands) mean squares of the blocks that have samples of every band."""
    rows, columns = (length // _BLOCK for length in cube.shape[:2])
    blocks = cube[: rows * _BLOCK, : columns * _BLOCK].reshape(
        rows, _BLOCK, columns, _BLOCK, cube.shape[2]
    )
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    means = np.nansum(blocks**2, axis=(1, 3)) / counts.clip(1)
    return means[np.all(counts > _BLOCK**2 / 2, axis=2)]
