"""Each sample against what all the others predict for it, from the patch posterior.

With posterior mean ẑ and covariance Σ, a sample y of noise variance n, in a band with loadings v:

    s = vᵀ·Σ·v,   h = s / n if the sample is in the fit, else 0
    deviation = ((y − mean − vᵀ·ẑ) / (1 − h)) / sqrt(n + s / (1 − h))           (samples,)

A fit absorbs a spike when the pixel has few samples, but this leave-one-out residual shows it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.compute.samples import Samples, reaches, take
from ldmm.compute.simd import (
    Lanes,
    any_below,
    as_lanes,
    helper,
    kernel,
    product,
    routine,
    splat,
    total,
    zeros,
)
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.prior.mixture import Mixture
from ldmm.methods.patchgmm.prior.subspace import Subspace, in_lanes

PREDICTOR_RANK = 8  # an eighth of the full rank's cost, and no spare component to learn a fault
SIGNAL_BLUR = 1.5  # pixels: less lets a sample set its own weight

Known = tuple[np.ndarray, np.ndarray]  # earlier deviations, and the pixels in which to renew them


@dataclass
class Posterior:
    means: np.ndarray  # (pixels, LANES)
    covariances: np.ndarray  # (pixels, rank, LANES)


@dataclass(frozen=True)
class Predictor:
    """A small copy of the model: one Gaussian, and too few components to learn the faults."""

    subspace: Subspace
    prior: Mixture
    least_noise: np.ndarray  # (bands,): a deviation of a count or two is no fault
    skews: np.ndarray  # (bands,): how fast the noise variance grows with the signal

    @classmethod
    def of(
        cls, subspace: Subspace, mixture: Mixture, quanta: np.ndarray, slopes: np.ndarray | float
    ) -> "Predictor":
        rank = min(PREDICTOR_RANK, subspace.rank)
        small = replace(subspace.leading(rank), loading_covariance=None)
        skews = slopes * subspace.noise_variance
        return cls(small, mixture.leading(rank).pooled(), quanta**2, skews)

    @property
    def least_scales(self) -> np.ndarray:
        """The median of counts that are mostly zero says nothing of their spread."""
        return np.sqrt(self.least_noise / (self.subspace.noise_variance + self.least_noise))

    @cached_property
    def _bands(self) -> tuple[np.ndarray, np.ndarray]:
        """Return rows of the mean, noise, least noise, skew and loadings; and those in lanes."""
        subspace = self.subspace
        rows = subspace.mean, subspace.noise_variance, self.least_noise, self.skews
        by_band = np.array([*rows, *subspace.loadings.T], np.float32)
        return by_band, in_lanes(subspace.loadings)

    def posterior(self, grid: Grid, samples: Samples, in_fit: np.ndarray) -> Posterior:
        return Posterior(*self._centres(grid, samples, in_fit, grid.members))

    def _centres(
        self, grid: Grid, samples: Samples, in_fit: np.ndarray, members: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = samples.weights if in_fit.all() else samples.weights * in_fit
        data = self.subspace.likelihood(grid.weighted(samples.values, weights), members)
        return self.prior.centres(data, members, np.zeros(len(members), int))

    def update(
        self,
        found: Posterior,
        grid: Grid,
        samples: Samples,
        in_fit: np.ndarray,
        changed: np.ndarray,
    ) -> None:
        """Solve again the patches that hold a `changed` pixel."""
        touched = np.zeros(len(grid.counts), bool)
        touched[grid.members[:, -1]] = changed
        if len(patches := np.flatnonzero(touched[grid.members].any(axis=1))):
            solved = self._centres(grid, samples, in_fit, grid.members[patches])
            found.means[patches], found.covariances[patches] = solved

    def predictions(self, scores: np.ndarray, samples: Samples) -> np.ndarray:
        predictions = np.empty(len(samples.values), np.float32)

        def work(span: slice) -> None:
            _predict(*samples.within(span)[:2], *self._bands, scores[span], predictions)

        threads.each(work, samples.pieces)
        return predictions

    def smooth_predictions(
        self, scores: np.ndarray, shape: tuple[int, int], samples: Samples
    ) -> np.ndarray:
        """Predict from blurred scores: a weight that followed its sample's noise would bias it."""
        image = ndimage.gaussian_filter(scores.reshape(*shape, -1), SIGNAL_BLUR, axes=(0, 1))
        return self.predictions(image.reshape(scores.shape), samples)

    def deviations(
        self,
        found: Posterior,
        samples: Samples,
        in_fit: np.ndarray,
        known: Known | None = None,
    ) -> np.ndarray:
        deviations, wanted = known or (np.zeros(len(in_fit), "f4"), np.ones(len(found.means), bool))

        def work(span: slice) -> None:
            given = *samples.within(span), samples.weights, in_fit, *self._bands
            own = found.means[span], found.covariances[span], wanted[span]
            _deviations(*given, *own, np.empty((6, len(self.skews)), np.float32), deviations)

        threads.each(work, samples.pieces)
        return deviations

    def set_aside(
        self,
        found: Posterior,
        samples: Samples,
        in_fit: np.ndarray,
        deviations: np.ndarray,
        cuts: np.ndarray,
    ) -> np.ndarray:
        """Take the samples beyond their band's cut out of the fit, and out of their posteriors.

        Return each pixel's largest such deviation, in cuts, or zero.
        The worst goes first, since a spike makes the pixel's other samples look wrong too.
        """
        worst = np.zeros(len(found.means), np.float32)

        def work(span: slice) -> None:
            given = *samples.within(span), samples.weights, in_fit, *self._bands
            own = found.means[span], found.covariances[span]
            scratch = zeros(1), np.empty(len(cuts), int)
            _set_aside(*given, *own, deviations, cuts, cuts.min(), *scratch, worst[span])

        threads.each(work, samples.pieces)
        return worst


@helper
def _leave_out(
    residual: float, spread: float, weight: float, in_fit: bool, by_band: np.ndarray, b: int
) -> tuple[float, float]:
    """Return the deviation and n − s, given s as `spread`. See `Predictor._bands`."""
    noise, one = by_band[1, b] / weight, np.float32(1)
    inverse = one / max(one - spread / noise, np.float32(1e-3)) if in_fit else one
    # Counts reach further above their mean than below it.
    skew = by_band[3, b] * max(residual * inverse, np.float32(0)) * np.float32(0.5)
    variance = noise + spread * inverse + by_band[2, b] + skew
    return residual * inverse / np.sqrt(variance), noise / inverse


@routine
def _predict_pixel(
    bands: np.ndarray, by_band: np.ndarray, loadings: Lanes, scores_: np.ndarray, out: np.ndarray
) -> None:
    """`scores_` is (1, LANES)."""
    if len(bands) < len(loadings):
        scores = as_lanes(scores_)[0]
        for k in range(len(bands)):
            out[k] = by_band[0, bands[k]] + total(scores * loadings[bands[k]])
        return
    for k in range(len(bands)):
        out[k] = by_band[0, k]
    for i in range(len(by_band) - 4):
        score, row = scores_[0, i], by_band[4 + i]
        for k in range(len(bands)):
            out[k] += score * row[k]


@kernel
def _predict(
    starts: np.ndarray,
    bands: np.ndarray,
    by_band: np.ndarray,
    loadings_: np.ndarray,
    scores_: np.ndarray,
    predictions: np.ndarray,
) -> None:
    for pixel in range(len(scores_)):
        span, scores = slice(starts[pixel], starts[pixel + 1]), scores_[pixel : pixel + 1]
        _predict_pixel(bands[span], by_band, as_lanes(loadings_), scores, predictions[span])


@kernel
def _deviations(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    in_fit: np.ndarray,
    by_band: np.ndarray,
    loadings_: np.ndarray,
    means_: np.ndarray,
    covariances_: np.ndarray,
    wanted: np.ndarray,
    scratch: np.ndarray,
    deviations: np.ndarray,
) -> None:
    loadings, covariances = as_lanes(loadings_), as_lanes(covariances_)
    laws, spreads, predictions = scratch[:4], scratch[4], scratch[5]
    known = -1  # the complete pixel whose `spreads` and `laws` are at hand, for others to share
    for pixel in range(len(wanted)):
        if not wanted[pixel]:
            continue
        span = slice(starts[pixel], starts[pixel + 1])
        own, y, w, fits, out = (
            bands[span],
            values[span],
            weights[span],
            in_fit[span],
            deviations[span],
        )
        differs = known < 0 or len(own) < len(loadings)
        for i in range(0 if differs else covariances.shape[1]):
            row, other = covariances[pixel, i], covariances[known, i]
            differs |= any_below(row, other) or any_below(other, row)
        if differs:
            known = pixel if len(own) == len(loadings) else -1
            take(by_band[:4], own, laws)
            for k in range(len(own)):
                gain = product(covariances[pixel], loadings_[own[k]])
                spreads[k] = total(gain * loadings[own[k]])
        _predict_pixel(own, by_band, loadings, means_[pixel : pixel + 1], predictions)
        for k in range(len(own)):
            deviation = _leave_out(y[k] - predictions[k], spreads[k], w[k], fits[k], laws, k)[0]
            out[k] = deviation if w[k] > 0 else out[k]


@kernel
def _set_aside(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    in_fit: np.ndarray,
    by_band: np.ndarray,
    loadings_: np.ndarray,
    means_: np.ndarray,
    covariances_: np.ndarray,
    deviations: np.ndarray,
    cuts: np.ndarray,
    least_cut: float,
    scratch_: np.ndarray,
    suspects: np.ndarray,
    worst: np.ndarray,
) -> None:
    loadings, means, covariances = as_lanes(loadings_), as_lanes(means_), as_lanes(covariances_)
    scratch = as_lanes(scratch_)
    for pixel in range(len(means)):
        if not reaches(deviations[starts[pixel] : starts[pixel + 1]], least_cut):
            continue
        count = 0
        for k in range(np.uint64(starts[pixel]), np.uint64(starts[pixel + 1])):
            if abs(deviations[k]) > cuts[bands[k]] and in_fit[k]:
                place = count  # an insertion sort, worst first
                while place and abs(deviations[suspects[place - 1]]) < abs(deviations[k]):
                    suspects[place], place = suspects[place - 1], place - 1
                suspects[place], count = k, count + 1
        for k in suspects[:count]:
            b = bands[k]
            scratch[0] = product(covariances[pixel], loadings_[b])
            residual = values[k] - by_band[0, b] - total(means[pixel] * loadings[b])
            deviation, rest = _leave_out(
                residual, total(scratch[0] * loadings[b]), weights[k], True, by_band, b
            )
            if abs(deviation) > cuts[b]:
                in_fit[k], worst[pixel] = False, max(worst[pixel], abs(deviation) / cuts[b])
                means[pixel] -= scratch[0] * splat(residual / rest)
                for i in range(covariances.shape[1]):
                    covariances[pixel, i] += scratch[0] * splat(scratch_[0, i] / rest)
