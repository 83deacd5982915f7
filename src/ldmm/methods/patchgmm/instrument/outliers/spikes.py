"""Spikes: samples that are far off alone.

    u = |deviation| / (band's scale · pixel's scale)
    p(u) = (1 − ε_b)·t_ν(u) + ε_b / (u·log range)

A spike may be of any size, and is a sample for which the second term is the larger. ν and each
band's share ε_b are fitted by EM, so a sound cube, whose ε is near zero, loses nothing. A glint or
a small target is off in most of its bands, which raises its pixel's scale. An absorption line or
a plume is off in adjacent bands or pixels too, and is spared for that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ldmm.compute import normal, threads
from ldmm.compute.samples import Samples, reaches, take
from ldmm.compute.simd import helper, kernel

SMALLEST_SPIKE = 3.0  # deviations: a smaller one is as harmless as noise
SCALE_PRIOR_SAMPLES = 10  # from all bands, which steady a scant band's scale
# The degrees of freedom that are tried for sound samples. Dense pixels have no heavy tails left.
HEAVY_TAILS, LIGHT_TAILS = (2, 3, 4), (6, 10, 30)
# Impulses within the cube's range end at some tens of deviations. Those ends are tried too, with
# this much density left beyond them.
SPIKE_RANGES, BEYOND_RANGE = (10, 30), 0.01
SPIKE_ROUNDS = 25  # of EM for the shares
# One spike in the cube keeps the share above zero. All bands count as two spikes in each.
PRIOR_SPIKES, BAND_PRIOR_SPIKES = 1, 2
# In clean data a rare pixel's one telling voxel looks like a small spike, and is worth more.
# That caution ends once this share of the samples lies beyond the cut: then spikes are the rule.
LEAST_CLEAN_CUT, COMMON_SPIKES = 12, 1e-3
CROWDED_SPIKES = 0.02  # of a band's samples: above this, some are adjacent by chance
# A neighbour vouches for a sample if it deviates by this share of it, and by more than noise.
VOUCHING_SHARE, LEAST_VOUCHING = 0.3, 2.0
# So many must agree. No fault makes a dip of three bands, but a cosmic ray makes such a peak.
BANDS_FOR_A_FEATURE, BANDS_IF_CROWDED = 3, 6
PIXELS_FOR_A_FEATURE, PIXELS_IF_CROWDED = 4, 7  # of the nine round it; a stripe has three

SPIKE, WIDE_PEAK = 1, 2

_BISECTIONS, _LARGEST_SIZE = 10, 1e30
_EDGES = np.geomspace(1e-3, 1e4, 113)  # of the histograms' bins


def _histograms(bands: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """Return (bands, bins) counts. The outer bins take all that lies beyond them."""
    bins = np.log(sizes.clip(_EDGES[0], _EDGES[-2]) / _EDGES[0]) / np.log(_EDGES[1] / _EDGES[0])
    width = len(_EDGES) - 1
    return np.bincount(bands * width + bins.astype(int), minlength=count * width).reshape(count, -1)


def band_scales(bands: np.ndarray, deviations: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Return each band's robust spread. It is under one while spikes inflate the band's noise."""
    counts = _histograms(bands, np.abs(deviations), len(least))
    counts = counts + SCALE_PRIOR_SAMPLES * counts.sum(axis=0) / max(counts.sum(), 1)
    below = np.cumsum(counts, axis=1)
    medians = [np.interp(row[-1] / 2, row, _EDGES[1:]) for row in below]
    return np.maximum(np.array(medians) / normal.MEDIAN_SIZE, least).astype(np.float32)


def pixel_scales(
    samples: Samples, deviations: np.ndarray, scales: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Return each pixel's robust spread, or that of the pixels round it if larger; at least one."""
    own = np.zeros(shape[0] * shape[1], np.float32)

    def work(span: slice) -> None:
        given = *samples.within(span)[:2], samples.weights, deviations, scales[None]
        _medians(*given, np.empty((1, len(scales)), np.float32), own[span])

    threads.each(work, samples.pieces)
    own = own.reshape(shape) / np.float32(normal.MEDIAN_SIZE)
    return np.maximum(np.maximum(own, ndimage.median_filter(own, 3, mode="mirror")), 1).ravel()


@dataclass(frozen=True)
class SpikeLaw:
    scales: np.ndarray  # (bands,)
    cuts: np.ndarray  # (bands,): the u beyond which a sample is a spike
    shares: np.ndarray  # (bands,): ε

    @classmethod
    def fit(
        cls, bands: np.ndarray, sizes: np.ndarray, scales: np.ndarray, dense: bool, least: float
    ) -> "SpikeLaw":
        """`sizes` holds u for some samples. If pixels are `dense`, their scales tame the tails."""
        counts = _histograms(bands, sizes, len(scales))
        freedoms = LIGHT_TAILS if dense else HEAVY_TAILS + LIGHT_TAILS
        laws = [(freedom, np.inf) for freedom in freedoms]
        laws += [(LIGHT_TAILS[-1], largest) for largest in SPIKE_RANGES]
        fits = threads.each(lambda law: _fit_shares(counts, *law), laws)
        _, shares, spikes, sound = max(fits, key=lambda fit: fit[0])
        is_spike = shares[:, None] * spikes > (1 - shares[:, None]) * sound
        is_spike[:, -1] = True
        cuts = _EDGES[is_spike.argmax(axis=1)]
        if np.count_nonzero(sizes > least) <= COMMON_SPIKES * len(sizes):
            cuts = np.maximum(cuts, least)
        return cls(scales, cuts.astype(np.float32), shares)

    def find(
        self, samples: Samples, deviations: np.ndarray, pixel_scales: np.ndarray, columns: int
    ) -> np.ndarray:
        """Return each sample's verdict: zero, `SPIKE` or `WIDE_PEAK`."""
        found, cuts = np.zeros(len(deviations), np.uint8), self.cuts * self.scales
        # Where spikes are common some are adjacent by chance, so more must agree.
        sound, crowded = (
            (BANDS_FOR_A_FEATURE, PIXELS_FOR_A_FEATURE),
            (BANDS_IF_CROWDED, PIXELS_IF_CROWDED),
        )
        needed = np.where(self.shares[:, None] > CROWDED_SPIKES, crowded, sound)
        levels = VOUCHING_SHARE, LEAST_VOUCHING * self.scales

        def work(span: slice) -> None:
            given = (
                samples.starts,
                samples.bands,
                deviations,
                cuts,
                cuts.min(),
                pixel_scales,
                needed,
            )
            _find(span.start, span.stop, columns, *given, *levels, found)

        threads.each(work, samples.pieces)
        return found


def _fit_shares(
    counts: np.ndarray, freedom: float, largest: float
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log likelihood, each band's ε, and the laws of spikes and of sound samples."""
    spikes = np.where(_EDGES[:-1] < largest, 1, BEYOND_RANGE)
    spikes[_EDGES[:-1] < SMALLEST_SPIKE] = 0
    spikes /= spikes.sum()
    beyond = 2 * special.stdtr(
        freedom, -_EDGES * special.stdtrit(freedom, 0.75) / normal.MEDIAN_SIZE
    )
    beyond[[0, -1]] = 1, 0
    sound, totals = np.maximum(-np.diff(beyond), 1e-300), counts.sum(axis=1)
    tail, shares = (spikes > 0) & counts.any(axis=0), np.full(len(counts), 0.01)
    in_tail, ratios = counts[:, tail], sound[tail] / spikes[tail]
    for _ in range(SPIKE_ROUNDS):
        found = np.sum(in_tail / (1 + (1 / shares[:, None] - 1) * ratios), axis=1)
        pooled = (found.sum() + PRIOR_SPIKES) / (totals.sum() + 1)
        weight = BAND_PRIOR_SPIKES / pooled
        shares = np.minimum((found + pooled * weight) / (totals + weight), 0.5)
    mixed = shares[:, None] * spikes + (1 - shares[:, None]) * sound
    return float(np.sum(counts * np.log(mixed))), shares, spikes, sound


@helper
def _count_up_to(sizes: np.ndarray, level: float) -> int:
    count = np.int32(0)
    for k in range(len(sizes)):
        count = np.int32(count + (sizes[k] <= np.float32(level)))
    return int(count)


@kernel
def _medians(
    starts: np.ndarray,
    bands: np.ndarray,
    weights: np.ndarray,
    deviations: np.ndarray,
    scales: np.ndarray,
    scratch: np.ndarray,
    medians: np.ndarray,
) -> None:
    """The lower median of the absolute deviations, where that matters: over a normal law's.

    It is found by bisection, since counting is vectorised and sorting is not.
    """
    for pixel in range(len(medians)):
        span = slice(starts[pixel], starts[pixel + 1])
        own, w = deviations[span], weights[span]
        take(scales, bands[span], scratch)
        sizes = scratch[0, : len(own)]
        for k in range(len(own)):
            sizes[k] = abs(own[k]) / sizes[k] if w[k] > 0 else np.float32(np.inf)
        count, high = _count_up_to(sizes, _LARGEST_SIZE), normal.MEDIAN_SIZE
        if count < 2 or 2 * _count_up_to(sizes, high) >= count:
            continue
        while 2 * _count_up_to(sizes, high) < count:
            high *= 2
        step = high / 2
        for _ in range(_BISECTIONS):
            step /= 2
            high -= step * (2 * _count_up_to(sizes, high - step) >= count)
        medians[pixel] = high


@helper
def _alike(
    starts: np.ndarray,
    bands: np.ndarray,
    deviations: np.ndarray,
    pixel: int,
    first: int,
    last: int,
    level: float,
) -> int:
    """Count the pixel's samples in these bands that deviate at least to `level`, on its side."""
    count = 0
    for k in range(starts[pixel], starts[pixel + 1]):
        count += first <= bands[k] <= last and deviations[k] / level >= 1
    return count


@helper
def _has_gap(
    starts: np.ndarray, bands: np.ndarray, pixel: int, band: int, reach: int, count: int
) -> bool:
    first, last = max(band - reach, 0), min(band + reach, count - 1)
    seen = 0
    for k in range(starts[pixel], starts[pixel + 1]):
        seen += first <= bands[k] <= last
    return seen <= last - first


@kernel
def _find(
    first: int,
    last: int,
    columns: int,
    starts: np.ndarray,
    bands: np.ndarray,
    deviations: np.ndarray,
    cuts: np.ndarray,
    least_cut: float,
    pixel_scales: np.ndarray,
    needed: np.ndarray,
    share: float,
    least: np.ndarray,
    found: np.ndarray,
) -> None:
    """A row of `needed` has the bands and the pixels that make a feature."""
    rows, given = len(pixel_scales) // columns, (starts, bands, deviations)
    for pixel in range(first, last):
        if not reaches(
            deviations[starts[pixel] : starts[pixel + 1]], least_cut * pixel_scales[pixel]
        ):
            continue
        row, column = divmod(pixel, columns)
        for k in range(starts[pixel], starts[pixel + 1]):
            band, size = np.int64(bands[k]), abs(deviations[k])
            if size <= cuts[band] * pixel_scales[pixel]:
                continue
            level = np.sign(deviations[k]) * max(share * size, least[band])
            run, in_pixels = needed[band, 0], 0
            in_bands = _alike(*given, pixel, band - run + 1, band + run - 1, level)
            if level < 0 and _has_gap(starts, bands, pixel, band, run - 1, len(cuts)):
                run -= 1  # the dip may go on in the missing bands
            for y in range(max(row - 1, 0), min(row + 2, rows)):
                for x in range(max(column - 1, 0), min(column + 2, columns)):
                    in_pixels += _alike(*given, y * columns + x, band, band, level)
            if in_pixels < needed[band, 1]:
                found[k] = SPIKE if in_bands < run else WIDE_PEAK * (level > 0)
