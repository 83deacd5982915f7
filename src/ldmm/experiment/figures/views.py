"""The parts of a cube that figures show. Many methods' whole results would not fit in memory."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.experiment.trials import metrics

ZOOM = 5  # the inset's side is the scene's shorter one over this


@dataclass(frozen=True)
class Focus:
    """Where to look. It comes from the config and the truth alone, so it favours no method."""

    band: int
    colours: list[int]
    pixel: tuple[int, int]
    inset: tuple[slice, slice]

    @classmethod
    def of(
        cls, truth: np.ndarray, band: int, colours: list[int] | None, pixel: list[int] | None
    ) -> "Focus":
        """Bands are counted from 1. What lies beyond a scene moves to its edge."""
        bands, side = truth.shape[2], max(min(truth.shape[:2]) // ZOOM, 1)
        chosen = [min(n, bands) - 1 for n in colours] if colours else _richest_bands(truth)
        wanted = pixel or _busiest_pixel(truth[..., chosen].mean(axis=2), side)
        row, column = map(int, np.minimum(wanted, np.subtract(truth.shape[:2], 1)))
        top, left = np.clip(
            [row - side // 2, column - side // 2], 0, np.subtract(truth.shape[:2], side)
        )
        inset = slice(top, top + side), slice(left, left + side)
        return cls(min(band, bands) - 1, chosen, (row, column), inset)


@dataclass(frozen=True)
class View:
    band: np.ndarray
    colour: np.ndarray
    spectrum: np.ndarray
    band_errors: np.ndarray  # mean squares

    @classmethod
    def of(cls, cube: np.ndarray, truth: np.ndarray, focus: Focus) -> "View":
        parts = cube[..., focus.band], cube[..., focus.colours], cube[focus.pixel]
        band, colour, spectrum = map(np.copy, parts)
        return cls(band, colour, spectrum, metrics.band_mse(cube, truth))

    @property
    def psnr(self) -> float:
        return float(metrics.decibels(self.band_errors.mean()))


@dataclass(frozen=True)
class Comparison:
    """One damaged scene, and what each method made of it."""

    title: str
    truth: View
    noisy: View  # the truth with its noise, before any voxel is hidden
    observed: np.ndarray
    estimates: dict[str, View | str]  # by label; with no result, the word that says why
    focus: Focus


def _richest_bands(truth: np.ndarray) -> list[int]:
    """Return the band of the most contrast in each third of the spectrum, the last third first."""
    contrast, count = truth.std(axis=(0, 1)), truth.shape[2]
    thirds = np.array_split(np.arange(count) if count >= 3 else np.arange(3) % count, 3)
    return [int(third[contrast[third].argmax()]) for third in thirds[::-1]]


def _busiest_pixel(image: np.ndarray, side: int) -> list[int]:
    """Return the centre of the window that has the most detail."""
    image = image.clip(*np.quantile(image, [0.05, 0.95]))  # or one glint would decide
    detail = ndimage.uniform_filter(np.abs(ndimage.laplace(image)), side, mode="constant")
    return [int(index) for index in np.unravel_index(detail.argmax(), image.shape)]
