"""One local component: residuals ≈ map(pixel)·spectrum(band), fitted in turn from a seed.

Each is a matched filter for the other. So a plume that no pixel shows and no band shows is still
measured well, whatever its shape and its lines.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ldmm.compute.blur import add_blurred, gaussian_taps
from ldmm.compute.simd import kernel
from ldmm.methods.patchgmm.candidates.faint.residuals import Box, Residuals
from ldmm.methods.patchgmm.candidates.faint.seeds import Seed

LEAST_REACH, REACH_IN_WIDTHS = 6, 2.5  # of a component from its seed, in pixels
COMPONENT_ROUNDS = 2  # a third changes nothing
# A band is signal if the mean square over a blur of so many bands passes this level.
BAND_LEVELS = ((0, 5.0), (1, 2.7), (4, 1.9))
# Chance explains this square for each band and each blob of the map that is fitted, and this more.
BAND_PENALTY, MAP_PENALTY, LEAST_EVIDENCE = 3.0, 1.0, 20.0
CLEAR_EVIDENCE = 3.0  # times that: under it, a free shape takes in much noise
# The map takes the first of these blurs under which its core stands at so many standard errors,
# and reaches as far as it stands at the last figure.
MAP_WIDTHS, CLEAR_MAP, MAP_EDGE = (0, 0.6, 1, 1.6, 2.5, 4), 4.0, 1.0
MAP_PRIOR = 0.5  # a precision, which holds down a pixel that shows none of the component's bands
MAP_ERROR = 0.05  # the map's relative variance
LONE_SHARE = 0.6  # of a component's squares: a pixel that has more is alone

_TINY, _ADJACENT = np.float32(1e-20), ndimage.generate_binary_structure(2, 1)


@dataclass(frozen=True)
class Component:
    box: Box
    map: np.ndarray  # (rows, columns)
    spectrum: np.ndarray  # (bands,)
    spectrum_variance: np.ndarray
    is_clear: bool = False  # whether its evidence is far beyond chance

    def cropped(self) -> "Component":
        """Return it with the least box that holds its map."""
        rows, columns = ndimage.find_objects((self.map != 0).view("u1"))[0]
        top, left = self.box[0].start, self.box[1].start
        box = (
            slice(top + rows.start, top + rows.stop),
            slice(left + columns.start, left + columns.stop),
        )
        return replace(self, box=box, map=self.map[rows, columns])

    @classmethod
    def fit(cls, residuals: Residuals, seed: Seed) -> "Component | None":
        """Return None if the data does not bear the seed out, or one pixel alone does."""
        reach = int(LEAST_REACH + REACH_IN_WIDTHS * seed.width)
        top, left = max(seed.row - reach, 0), max(seed.column - reach, 0)
        box = slice(top, seed.row + reach + 1), slice(left, seed.column + reach + 1)
        y, x = (
            np.arange(span.start - at, min(span.stop, size) - at, dtype="f4") / seed.width
            for span, at, size in zip(box, (seed.row, seed.column), residuals.shape, strict=False)
        )
        image = np.exp(-(y[:, None] ** 2) / 2) * np.exp(-(x**2) / 2)

        for number in range(COMPONENT_ROUNDS + 1):
            (sums, weights), squared = residuals.over_pixels(box, image), image * image
            weights += _TINY
            skews = residuals.skews * (np.vdot(squared, image) / (squared.sum() ** 2 + _TINY))
            squares = squared_scores(sums, weights, skews, seed.spreads)
            gains = band_gains(squares, weights > _TINY)
            evidence = float(gains @ squares - BAND_PENALTY * gains.sum())
            if evidence < LEAST_EVIDENCE:
                return None
            # A band that was seen only at the map's edge is taken to be about as deep as the rest.
            weights += gains @ weights / (gains @ (sums**2 / weights))
            spectrum = gains * sums / weights
            if number < COMPONENT_ROUNDS:
                matched = spectrum / seed.spreads**2
                heights, precisions = residuals.over_bands(box, matched, matched * spectrum)
                image = _smooth_map(heights, precisions, image)

        energy = squared * residuals.over_bands(box, spectrum, spectrum**2)[1]
        if energy.max() > LONE_SHARE * energy.sum():
            return None
        # Between the evidence that chance can give and twice that, the data cannot decide.
        chance = LEAST_EVIDENCE + MAP_PENALTY * np.count_nonzero(image) / seed.width**2
        belief = np.float32(np.clip(evidence / chance - 1, 0, 1))
        variance = gains * seed.spreads**2 / weights + (1 - belief + MAP_ERROR) * spectrum**2
        is_clear = bool(evidence > CLEAR_EVIDENCE * chance)
        return cls(box, image, belief * spectrum, variance, is_clear).cropped()


def squared_scores(
    sums: np.ndarray, weights: np.ndarray, skews: np.ndarray, spreads: np.ndarray | float = 1
) -> np.ndarray:
    """Return weighted sums of residuals, squared over their variance, which a count adds to."""
    return sums**2 / (weights * (spreads**2 + skews * sums.clip(0)))


def band_gains(squares: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Given squared standard scores, return the share of each band that is signal, (…, bands).

    A band counts if it stands out alone, or with those beside it.
    """
    both = np.array([squares, seen], np.float32).reshape(2, -1, squares.shape[-1])
    gains = np.zeros_like(both[0])
    for width, level in BAND_LEVELS:
        _raise_gains(both, gaussian_taps(width), level, np.empty((2, both.shape[2]), "f4"), gains)
    return gains.reshape(squares.shape)


@kernel
def _raise_gains(
    both: np.ndarray, taps: np.ndarray, level: float, blurred: np.ndarray, gains: np.ndarray
) -> None:
    sums, counts = blurred[0], blurred[1]
    for row in range(len(gains)):
        for band in range(len(sums)):
            sums[band] = counts[band] = 0
        add_blurred(both[0, row], taps, np.int64(1), sums)
        add_blurred(both[1, row], taps, np.int64(1), counts)
        for band in range(len(sums)):
            ratio = level * counts[band] / (sums[band] + 1e-6)
            gains[row, band] = max(gains[row, band], (1 - ratio * ratio) * both[1, row, band])


def _smooth_map(sums: np.ndarray, weights: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return the map under the least blur that shows it well, as far as it hangs together."""
    core = before > before.max() / 2
    for width in MAP_WIDTHS:
        down, across = (_blur_matrix(length, width) for length in sums.shape)
        blurred = down @ sums @ across
        scores = blurred / np.sqrt(down**2 @ weights @ across**2 + _TINY)
        if scores[core].mean() > CLEAR_MAP:
            break
    regions, count = ndimage.label(scores > MAP_EDGE, _ADJACENT)
    joined = np.zeros(count + 1, bool)
    joined[regions[core]], joined[0] = True, False
    return joined.take(regions) * blurred / (down @ weights @ across + MAP_PRIOR * down[0, 0] ** 2)


@lru_cache(256)
def _blur_matrix(length: int, width: float) -> np.ndarray:
    """On maps so small, a product with this is the fastest blur."""
    return ndimage.correlate1d(np.eye(length, dtype="f4"), gaussian_taps(width), mode="constant")
