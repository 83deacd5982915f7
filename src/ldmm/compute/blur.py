"""Gaussian blurs of cubes, and of images in sixteen lanes. Beyond its edges an image is zero."""

from functools import lru_cache

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import as_lanes, kernel, routine, splat, zeros

_REACH = 2.5  # standard deviations
_SAMPLES_PER_BLUR = 4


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
        for x in range(columns):
            line[x] = splat(0)
        for y in range(max(step * row - reach, 0), min(step * row + reach + 1, rows)):
            tap, source = splat(taps[y - step * row + reach]), image[y]
            for x in range(columns):
                line[x] += tap * source[x]
        for column in range(out.shape[1]):
            first, summed = step * column - reach, splat(0)
            for x in range(max(first, 0), min(first + len(taps), columns)):
                summed += splat(taps[np.uint64(x - first)]) * line[np.uint64(x)]
            out[row, column] = summed


def blur_cube(
    cube: np.ndarray, across: float, along: float, seams: tuple[int, ...] = ()
) -> np.ndarray:
    """Blur a float32 (rows, columns, bands) cube by these widths, in space and along the bands.

    Nothing passes the `seams`, each of which lies before a band.
    """
    if seams and along:
        return np.dstack([blur_cube(run, across, along) for run in np.split(cube, seams, axis=2)])
    cube, taps = np.ascontiguousarray(cube), (gaussian_taps(across), gaussian_taps(along))
    out = np.empty_like(cube)
    flat = cube.reshape(len(cube), -1)

    def work(rows: slice) -> None:
        _blur_rows(flat, *taps, rows.start, np.empty((2, flat.shape[1]), "f4"), out[rows])

    threads.each(work, threads.spans(len(cube), 8))
    return out


def local_mean(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return a weighted mean of the samples nearby in the same band, (rows, columns, bands).

    The blur is wide enough to hold a few samples. Where it finds none, the band's mean stands in.
    """
    weights, rate = mask.astype(np.float32), np.count_nonzero(mask) / mask.size
    values = values * weights
    width = float(np.clip(np.sqrt(_SAMPLES_PER_BLUR / (4 * np.pi * rate + 1e-9)), 0.7, 8))
    means, prior = values.sum(axis=(0, 1)) / weights.sum(axis=(0, 1)).clip(1), np.float32(rate / 20)
    sums, weights = blur_cube(values, width, 0), blur_cube(weights, width, 0)
    sums += prior * means
    weights += prior
    return np.divide(sums, weights, out=sums)


@routine
def add_blurred(source: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray) -> None:
    for k in range(len(taps)):
        shift = (k - len(taps) // 2) * stride
        shifted, target = source[max(shift, 0) :], out[max(-shift, 0) :]
        for i in range(min(len(shifted), len(target))):
            target[i] += taps[k] * shifted[i]


@kernel
def _blur_rows(
    flat: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
    top: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    (_, columns, bands), reach, down, both = out.shape, len(across) // 2, scratch[0], scratch[1]
    for n in range(len(out)):
        for i in range(len(down)):
            down[i] = both[i] = 0
        for y in range(max(top + n - reach, 0), min(top + n + reach + 1, len(flat))):
            tap, source = across[y - top - n + reach], flat[y]
            for i in range(len(down)):
                down[i] += tap * source[i]
        add_blurred(down, across, bands, both)
        for column in range(columns):
            line, target = both[column * bands : (column + 1) * bands], out[n, column]
            for band in range(bands):
                target[band] = 0
            add_blurred(line, along, np.int64(1), target)
