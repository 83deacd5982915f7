"""Gaussian blurs of images that have sixteen channels. Beyond its edges an image is zero."""

from functools import lru_cache

import numpy as np

from ldmm.compute.simd import as_lanes, kernel, splat, zeros

_REACH = 2.5  # standard deviations


@lru_cache(64)
def gaussian_taps(width: float) -> np.ndarray:
    """Return weights that sum to one. A width of zero gives a single tap."""
    reach = round(_REACH * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(width, 1e-9)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def blur(image: np.ndarray, taps: np.ndarray, step: int = 1) -> np.ndarray:
    """Blur a (rows, columns, LANES) image along both axes, and keep every `step`-th of each."""
    rows, columns = (-(-length // step) for length in image.shape[:2])
    out = zeros(rows, columns)
    _blur(image, taps, step, zeros(image.shape[1]), out)
    return out


@kernel
def _blur(
    image_: np.ndarray, taps: np.ndarray, step: int, line_: np.ndarray, out_: np.ndarray
) -> None:
    image, line, out = as_lanes(image_), as_lanes(line_), as_lanes(out_)
    (rows, columns), reach = image.shape, len(taps) // 2
    for row in range(len(out)):
        line_[:] = 0
        for y in range(max(step * row - reach, 0), min(step * row + reach + 1, rows)):
            tap, source = splat(taps[y - step * row + reach]), image[y]
            for x in range(columns):
                line[x] += tap * source[x]
        for column in range(out.shape[1]):
            first, summed = step * column - reach, splat(0)
            for x in range(max(first, 0), min(first + len(taps), columns)):
                summed += splat(taps[np.uint64(x - first)]) * line[np.uint64(x)]
            out[row, column] = summed
