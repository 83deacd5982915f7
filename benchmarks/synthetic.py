"""Synthetic cubes of many components, as in microscopy and astronomy, and plain rivals."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ldmm.experiment.trials.metrics import decibels, psnr, unit_scaled

Shape = tuple[int, int, int]
Generator = np.random.Generator
SHAPE = 80, 80, 200


def fields(rng: Generator, shape: Shape, count: int, width: float) -> np.ndarray:
    """Return so many smooth random images of unit variance."""
    images = ndimage.gaussian_filter(rng.normal(size=(*shape[:2], count)), width, axes=(0, 1))
    return images / images.std(axis=(0, 1))


def lines(rng: Generator, count: int, bands: int, width: float) -> np.ndarray:
    """Return so many spectra, each with three lines."""
    places, heights = rng.uniform(0, bands, (count, 3, 1)), rng.uniform(0.3, 1, (count, 3, 1))
    return np.sum(heights * np.exp(-(((np.arange(bands) - places) / width) ** 2) / 2), axis=1)


def moving_lines(rng: Generator, shape: Shape) -> np.ndarray:
    """A doublet whose place and height vary: a curved manifold."""
    shift, height = np.split(fields(rng, shape, 2, 5), 2, axis=2)
    offsets = np.arange(shape[2]) - shape[2] * (0.45 + 0.03 * shift)
    doublet = np.exp(-(offsets**2) / 7) + 0.5 * np.exp(-((offsets - shape[2] / 8) ** 2) / 7)
    return unit_scaled(np.exp(height / 4) * doublet)


def minerals(rng: Generator, shape: Shape, count: int = 36) -> np.ndarray:
    """Cells of some ninety pixels, each with one of many spectra of narrow lines."""
    seeds = rng.uniform(0, shape[:2], (max(shape[0] * shape[1] // 90, count), 2))
    cells = KDTree(seeds).query(np.dstack(np.indices(shape[:2])))[1]
    cube = lines(rng, count, shape[2], 2)[cells % count]
    return unit_scaled(ndimage.gaussian_filter(cube, 0.8, axes=(0, 1)))


def sources(rng: Generator, shape: Shape) -> np.ndarray:
    """Small sources with lines of their own, on an empty sky."""
    cube, count = np.zeros(shape), shape[0] * shape[1] // 120
    where = tuple(rng.integers(length, size=count) for length in shape[:2])
    cube[where] = rng.uniform(0.1, 1, (count, 1)) * (0.1 + lines(rng, count, shape[2], 1.4))
    return unit_scaled(ndimage.gaussian_filter(cube, 1.5, axes=(0, 1)))


def mixture(rng: Generator, shape: Shape, count: int = 128, width: float = 2) -> np.ndarray:
    """Components that each span all bands and all pixels."""
    return unit_scaled(fields(rng, shape, count, width) @ rng.normal(size=(count, shape[2])))


SCENES: dict[str, Callable[[Generator, Shape], np.ndarray]] = {
    "Moving lines": moving_lines,
    "36 minerals": minerals,
    "Small sources": sources,
    "Rank 128": mixture,
    "Very smooth": lambda rng, shape: mixture(rng, shape, 4, 6),
}


def psnr_on(voxels: np.ndarray, cube: np.ndarray, truth: np.ndarray) -> float:
    return float(decibels(np.mean((cube - truth)[voxels] ** 2, dtype=float)))


def blurred(values: np.ndarray, observed: np.ndarray, truth: np.ndarray, denoise: bool) -> float:
    """Return the PSNR of a weighted mean of the samples nearby, at the best of a few widths."""
    figures = []
    for widths in ((0.5, 0.5, 0.5), (0.8, 0.8, 0), (1, 1, 0.8), (2, 2, 1)):
        sums, weights = (ndimage.gaussian_filter(a * observed, widths) for a in (values, 1.0))
        mean = (sums + 1e-9 * values[observed].mean()) / (weights + 1e-9)
        figures.append(psnr(mean if denoise else np.where(observed, values, mean), truth))
    return max(figures)


def truncated(values: np.ndarray, truth: np.ndarray) -> float:
    """Return the PSNR of the leading principal components, at their best number."""
    mean = values.mean(axis=(0, 1))
    noisy, clean = ((cube - mean).reshape(-1, len(mean)).astype(float) for cube in (values, truth))
    axes = np.linalg.eigh(noisy.T @ noisy)[1][:, ::-1]
    gains = np.sum((clean @ axes) ** 2 - ((noisy - clean) @ axes) ** 2, axis=0)
    return float(-10 * np.log10((np.sum(clean**2) - gains.cumsum().max()) / clean.size))
