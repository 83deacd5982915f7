"""Faults to add to a cube on [0, 1]. No method is told where they are."""

from collections.abc import Callable

import numpy as np

Generator = np.random.Generator

PEAK_COUNTS = 20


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


def _slanted(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """Scan lines at a random angle, a sixth of them with an offset in one run of bands."""
    rows, columns, bands = cube.shape
    angle, run = rng.uniform(0, np.pi), max(bands // 5, 1)
    distances = np.add.outer(np.arange(rows) * np.cos(angle), np.arange(columns) * np.sin(angle))
    lines = (distances - distances.min()).astype(int)
    in_run = (np.arange(bands) - rng.integers(bands - run + 1)) // run == 0
    return cube + _sizes(rng, (lines.max() + 1,), 1 / 6, 0.15)[lines, None] * in_run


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


def _saturation(cube: np.ndarray, rng: Generator) -> np.ndarray:
    """The brightest hundredth of the voxels is clipped."""
    return np.minimum(cube, np.quantile(cube, 0.99))


# In the order in which an instrument causes them. Gaussian noise comes between the two tables.
BEFORE_NOISE: dict[str, Callable[[np.ndarray, Generator], np.ndarray]] = {
    "gains": _gains,
    "photons": _photons,
    "stripes": _stripes,
    "slanted": _slanted,
}
AFTER_NOISE: dict[str, Callable[[np.ndarray, Generator], np.ndarray]] = {
    "saturation": _saturation,
    "spikes": _spikes,
    "rays": _rays,
    "dead": _dead,
}
FAULTS = (*BEFORE_NOISE, *AFTER_NOISE)
