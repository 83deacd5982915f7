"""The part of an image that is constant along parallel lines, of any profile.

Pixels are put in order across the lines, and a running median follows them. That keeps the sharp
edges of nearest-neighbour resampling, the ramps of bilinear resampling and the waves of a ripple
alike, so none needs a model. What is wider than a stripe is the scene's.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft, ndimage

from ldmm.compute import normal
from ldmm.instrument import sharpness
from ldmm.instrument.lines.direction import Direction
from ldmm.instrument.lines.wave import plane_wave

_BINS = 8  # to a pixel
_REACH, _FEWEST = 0.25, 5  # of the median: in pixels to either side, and at least in samples
_SCENE_WIDTH = 21  # pixels
_QUIET, _FAR = 2.0, 3.0  # standard errors
_HARMONICS = 0.03  # of a wave's variance
_MEDIAN_ERROR = 1.25  # of the mean's


def ridges(images: np.ndarray, direction: Direction) -> np.ndarray:
    """Return that part of (rows, columns, n) images. Pixels that are NaN get their line's."""
    offsets = direction.offsets(images.shape)
    return np.dstack([_of_image(image, offsets) for image in np.moveaxis(images, 2, 0)])


@dataclass(frozen=True)
class Ridges:
    """The ridges of some images, and how much they look like an instrument's."""

    direction: Direction
    given: np.ndarray  # (rows, columns, n)
    images: np.ndarray
    variance: np.ndarray  # (n,)
    error: np.ndarray  # (n,): its variance, from what the two halves of the lines disagree on

    @classmethod
    def of(cls, given: np.ndarray, direction: Direction) -> "Ridges":
        along, lines = np.indices(given.shape[:2])[1 - direction.axis], direction.lines(given.shape)
        middles = np.bincount(lines.ravel(), along.ravel()) / np.bincount(lines.ravel())
        in_first = (along < middles[lines])[..., None]
        first, second = (
            ridges(np.where(half, given, np.nan), direction) for half in (in_first, ~in_first)
        )
        images = ridges(given, direction)
        return cls(
            direction,
            given,
            images,
            images.var(axis=(0, 1)),
            np.var(first - second, axis=(0, 1)) / 4,
        )

    @property
    def steadiness(self) -> np.ndarray:
        """Return the ridges' variance over that of the error in what half of each line gives."""
        return self.variance / (2 * self.error + 1e-30)

    @property
    def are_sharp(self) -> np.ndarray:
        """Tell whether each image is sharp across its lines, by the lines' own medians."""
        offsets, axis = self.direction.offsets(self.given.shape), self.direction.axis
        shown = np.dstack(
            [_by_medians(own, offsets, False) for own in np.moveaxis(self.given, 2, 0)]
        )
        on_pattern = self.images**2 > self.variance / 4
        cuts = np.moveaxis(np.array([shown, shown * on_pattern]), (axis + 1, 3), (2, 0))
        return np.array([sharpness.across_lines(*own).mean() > 0.5 for own in cuts])

    @property
    def resemble_stripes(self) -> np.ndarray:
        cuts = np.moveaxis(self.images, (self.direction.axis, 2), (1, 0))
        return np.array([sharpness.resembles_stripes(own, own) for own in cuts])

    def count_lines(self, chosen: np.ndarray) -> int:
        """Count the separate lines on which a chosen image has a tenth of its greatest size."""
        sizes, lines = np.abs(self.images[..., chosen]), self.direction.lines(self.images.shape)
        sizes = np.max(sizes / sizes.max(axis=(0, 1)), axis=2)
        profile = ndimage.median(sizes, lines, np.unique(lines))
        return len(scipy.signal.find_peaks(np.pad(profile, 1), prominence=0.1)[0])


def _of_image(image: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    rough = _by_medians(image, offsets)
    if (wave := plane_wave(image, rough)) is None:
        return rough
    # What else follows the lines is the ripple's harmonics if it is strong, and else the scene's.
    rest = _by_medians(image - wave, offsets)
    return wave + rest if rest.var() > _HARMONICS * wave.var() else wave


def _by_medians(image: np.ndarray, offsets: np.ndarray, shrinks: bool = True) -> np.ndarray:
    known, offsets = np.isfinite(image), offsets - offsets.min()
    if np.count_nonzero(known) < 2 * _FEWEST:
        return np.zeros_like(image)
    order, bins = np.argsort(offsets[known], kind="stable"), np.rint(offsets * _BINS).astype(int)
    places, centres = offsets[known][order], np.arange(bins.max() + 1) / _BINS
    starts, stops = (np.searchsorted(places, centres + side * _REACH) for side in (-1, 1))
    lacking = (_FEWEST + 1 - (stops - starts)).clip(0) // 2
    starts, stops = (starts - lacking).clip(0), (stops + lacking).clip(max=len(places))
    profile = _medians(image[known][order], starts, stops)

    wide = ndimage.median_filter(profile[::_BINS], _SCENE_WIDTH, mode="mirror")
    wide = np.interp(
        centres, np.arange(len(wide)), ndimage.gaussian_filter1d(wide, _SCENE_WIDTH / 5)
    )
    spread = np.median(np.abs(image - profile[bins])[known]) / normal.MEDIAN_SIZE
    profile -= wide
    if not shrinks:
        return profile[bins]
    errors = (_MEDIAN_ERROR * spread) ** 2 / (stops - starts)
    profile = _shrunk(profile, errors + 1e-30)

    # Rounding decides a pixel near a line's edge, which only its own value can show.
    low, high = (
        f(profile, _BINS + 1) for f in (ndimage.minimum_filter1d, ndimage.maximum_filter1d)
    )
    own, found = image - wide[bins], profile[bins]
    is_far = np.abs(own - found) > _FAR * spread
    return np.where(is_far, own.clip(low[bins], high[bins]), found).astype(np.float32)


def _shrunk(profile: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Drop what could be noise: line by line, or wave by wave if that keeps less of it."""
    waves, usual = fft.dct(profile, norm="ortho"), np.median(variances)
    overlap = 2 * _REACH * _BINS  # so many bins share their samples
    by_line = 1 - 1 / np.maximum(profile**2 / (_QUIET**2 * variances), 1) ** 2
    by_wave = 1 - 1 / np.maximum(waves**2 / (_QUIET**2 * overlap * usual), 1) ** 2
    if overlap * by_wave.sum() < by_line.sum():
        return fft.idct(by_wave * waves, norm="ortho")
    return by_line * profile


def _medians(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return the median of each span of the values."""
    counts, steps = stops - starts, np.arange(np.max(stops - starts))
    spans = values.take(starts[:, None] + steps, mode="clip")
    spans[steps >= counts[:, None]] = np.inf
    spans.sort(axis=1)
    middles = np.take_along_axis(spans, np.c_[(counts - 1) // 2, counts // 2], axis=1)
    return middles.mean(axis=1, dtype=np.float32)
