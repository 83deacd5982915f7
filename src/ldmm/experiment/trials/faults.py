"""Faults to add to a cube on [0, 1]. No method is told where they are."""

from collections.abc import Callable

import numpy as np
import scipy  # which loads `ndimage` on first use. Most of the workflow's jobs need none.

Generator = np.random.Generator

PEAK_COUNTS = 20
OWN_NOISE = 0.03  # the standard deviation of the kinds that are noise


def _sizes(rng: Generator, shape: tuple[int, ...], share: float, most: float) -> np.ndarray:
    """Return sizes of either sign, from a quarter of `most` up, on a share of the entries."""
    sizes = rng.uniform(most / 4, most, shape) * rng.choice([-1, 1], shape)
    return sizes * (rng.random(shape) < share)


def _photons(cube: np.ndarray, rng: Generator) -> np.ndarray:
    return rng.poisson(PEAK_COUNTS * cube.clip(0)) / PEAK_COUNTS


def _stripes(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """A quarter of the bands each have an offset on a fifth of their columns."""
    bands = rng.permutation(cube.shape[2]) < cube.shape[2] / 4
    return cube + _sizes(rng, cube.shape[1:], 0.2, 0.2) * bands


def _gains(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """An eighth of the rows have another gain, the same in all bands."""
    return cube * (1 + _sizes(rng, (len(cube), 1, 1), 0.125, 0.25))


def _across(shape: tuple[int, ...], rng: Generator) -> np.ndarray:
    """Return each pixel's distance across lines at a random angle."""
    angle = rng.uniform(0, np.pi)
    distances = np.add.outer(
        np.arange(shape[0]) * np.cos(angle), np.arange(shape[1]) * np.sin(angle)
    )
    return distances - distances.min()


def _run(length: int, share: float, rng: Generator) -> np.ndarray:
    """Return a mask of one run, of this share of the length."""
    run = max(int(length * share), 1)
    return (np.arange(length) - rng.integers(length - run + 1)) // run == 0


def _slanted(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """Scan lines at a random angle, a sixth of them with an offset in one run of bands."""
    lines, in_run = _across(cube.shape, rng).astype(int), _run(cube.shape[2], 1 / 5, rng)
    return cube + _sizes(rng, (lines.max() + 1,), 1 / 6, 0.15)[lines, None] * in_run


def _resampled(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """Interpolated scan lines at two angles: in a tenth of the bands, and in a single one."""
    for share in (1 / 10, 0):
        distances = _across(cube.shape, rng)
        sizes = _sizes(rng, (int(distances.max()) + 2,), 1 / 5, 0.25)
        image = np.interp(distances, np.arange(len(sizes)), sizes)
        cube = cube + image[..., None] * _run(cube.shape[2], share, rng)
    return cube


def _broken(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """A fifth of the rows have an offset on part of their length, each in a run of bands."""
    cube, (rows, columns, bands) = cube.copy(), cube.shape
    for row, size in enumerate(_sizes(rng, (rows,), 1 / 5, 0.25)):
        along, in_run = (
            _run(columns, rng.uniform(0.2, 0.6), rng),
            _run(bands, rng.uniform(0, 0.25), rng),
        )
        cube[row] += size * np.outer(along, in_run)
    return cube


def _ripple(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """A plane wave of 3 to 9 pixels in a third of the bands, with a phase that drifts."""
    phases = 2 * np.pi * _across(cube.shape, rng)[..., None] / rng.uniform(3, 9)
    wave = np.sin(phases + rng.uniform(0, 0.3) * np.arange(cube.shape[2]))
    return cube + 0.05 * wave * _run(cube.shape[2], 1 / 3, rng)


def _flat_field(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """Each cell of the detector has a gain within 4 % and an offset within 0.02."""
    gains, offsets = rng.uniform(-1, 1, (2, *cube.shape[1:]))
    return cube * (1 + 0.04 * gains) + 0.02 * offsets


def _smeared(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """Noise that was recorded in half as many bands, and interpolated."""
    places, noise = np.arange(cube.shape[2]) / 2 + 0.25, rng.standard_normal(cube.shape)
    below, share = places.astype(int), places % 1
    noise = (1 - share) * noise[..., below] + share * noise[..., (below + 1) % cube.shape[2]]
    return cube + OWN_NOISE * noise / noise.std()


def _patchy(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """A mosaic of nine parts, whose noise differs by up to six times."""
    levels = scipy.ndimage.zoom(
        6 ** rng.random((3, 3)), np.divide(cube.shape[:2], 3), order=0, mode="nearest"
    )
    levels = OWN_NOISE * levels / np.sqrt(np.mean(levels**2))
    return cube + levels[..., None] * rng.standard_normal(cube.shape)


def _dead(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """One detector cell in fifty is stuck: half at zero, half at a level of their own."""
    cells = cube.shape[1:]
    return np.where(rng.random(cells) < 0.02, rng.uniform(-1, 1, cells).clip(0), cube)


def _spikes(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """One voxel in a hundred is off by up to the whole range."""
    return cube + _sizes(rng, cube.shape, 0.01, 1)


def _rays(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """A cosmic ray hits one spectrum in twenty, over two bands, at up to ten times the range."""
    cube, (rows, columns) = cube.copy(), np.nonzero(rng.random(cube.shape[:2]) < 0.05)
    bands, heights = (
        rng.integers(cube.shape[2], size=len(rows)),
        10 ** rng.uniform(-0.5, 1, len(rows)),
    )
    cube[rows, columns, bands] += heights
    cube[rows, columns, np.maximum(bands - 1, 0)] += heights * rng.random(len(rows))
    return cube


def _tracks(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """A ray grazes one spectrum in thirty, and leaves a ragged track of 4 to 12 bands.

    It covers at most an eighth of the spectrum.
    """
    cube, bands = cube.copy(), cube.shape[2]
    for row, column in np.argwhere(rng.random(cube.shape[:2]) < 1 / 30):
        track = _run(bands, min(rng.integers(4, 13) / bands, 1 / 8), rng)
        cube[row, column] += 10 ** rng.uniform(-0.5, 0.5) * rng.uniform(0.3, 1, bands) * track
    return cube


def _impulses(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """In a fifth of the bands, 10 to 70 % of the voxels hold any value from 0 to 1."""
    shares = rng.uniform(0.1, 0.7, cube.shape[2]) * (
        rng.permutation(cube.shape[2]) < cube.shape[2] / 5
    )
    return np.where(rng.random(cube.shape) < shares, rng.random(cube.shape), cube)


def _saturation(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """The brightest hundredth of the voxels is clipped."""
    return np.minimum(cube, np.quantile(cube, 0.99))


# In the order in which an instrument causes them. Gaussian noise comes between the two tables.
BEFORE_NOISE: dict[str, Callable[[np.ndarray, Generator], np.ndarray]] = {
    "gains": _gains,
    "photons": _photons,
    "stripes": _stripes,
    "slanted": _slanted,
    "flat_field": _flat_field,
    "resampled": _resampled,
    "broken": _broken,
    "ripple": _ripple,
    "smeared": _smeared,
    "patchy": _patchy,
}
AFTER_NOISE: dict[str, Callable[[np.ndarray, Generator], np.ndarray]] = {
    "saturation": _saturation,
    "spikes": _spikes,
    "rays": _rays,
    "tracks": _tracks,
    "impulses": _impulses,
    "dead": _dead,
}
FAULTS = (*BEFORE_NOISE, *AFTER_NOISE)
