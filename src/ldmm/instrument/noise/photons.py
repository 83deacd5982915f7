"""Noise whose variance grows with the signal.

    variance = noise_b·(1 + slope_b·(x − pivot_b))          weight = noise_b / variance

x is the prediction, so the weight does not depend on the sample's own noise. For pure counts the
slope is 1 / (pivot − zero) in every band, and a band with little to go by is drawn toward that.
"""

from dataclasses import dataclass

import numpy as np

# Predictions in the dark are too rough to weigh by more than the first. Under a larger variance
# than the second, a rare bright source would be smoothed into its surroundings.
RELATIVE_VARIANCES = 0.25, 8.0
SLOPE_SPREAD = 0.3  # of the bands' slopes about that of pure counts, as a share of it
# In nats to a sample, over noise that is even. It is what a change of the variance by a fifth, for
# one standard deviation of the scene, would give.
LEAST_GAIN = 0.01
_OUTLIER = 25  # times its variance: a larger square is a spike's, and counts as no more than this

_SOME_SAMPLES = 2_000_000
_DEPTHS = np.geomspace(1e-6, 1e2, 200)


def excess_in_loud_samples(whitened: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each band's factor on its noise variance that fits the samples of low weight too.

    Weights are bounded, so in the dark they overstate the noise. A plain mean of the squares of
    the (pixels, bands) `whitened` residuals then understates the large noise, which would be learnt
    as signal.
    """
    step = weights.size // _SOME_SAMPLES + 1
    whitened, weights = whitened[::step], weights[::step]
    shown = (weights > 0) & np.isfinite(whitened)
    squares = np.where(shown, whitened, np.float32(0)) ** 2
    loudness = shown / weights.clip(1 / RELATIVE_VARIANCES[1])
    plain = squares.sum(axis=0) / np.maximum(np.count_nonzero(shown, axis=0), 1)
    loud = np.einsum("pb,pb->b", squares, loudness) / (loudness.sum(axis=0) + 1e-30)
    return np.maximum(loud / (plain + 1e-30), 1)


@dataclass(frozen=True)
class PhotonNoise:
    pivots: np.ndarray  # (bands,)
    slopes: np.ndarray
    levels: np.ndarray  # the variance at the pivot, in the units of the residuals that were fitted

    def relative_variance(self, x: np.ndarray, bands: np.ndarray | slice) -> np.ndarray:
        relative = x - self.pivots[bands]
        relative *= self.slopes[bands]
        relative += 1
        return relative.clip(*RELATIVE_VARIANCES, out=relative)

    @classmethod
    def fit(
        cls,
        count: int,
        pixels: np.ndarray,
        bands: np.ndarray,
        x: np.ndarray,
        residuals: np.ndarray,
        is_assumed: bool = False,
    ) -> "PhotonNoise | None":
        """Return the law, if it predicts the residuals of held-out pixels better than even noise.

        There are `count` bands, and each array has an entry to a sample.
        """
        is_held = pixels // 8 % 3 == 0
        if is_held.all() or not is_held.any():
            return None
        squares, law = residuals**2, cls(np.zeros(count), np.zeros(count), np.ones(count))
        variances = np.full(len(x), np.inf)
        for _ in range(3):  # from above, so that no photon is trimmed before its law is known
            trimmed = np.minimum(squares, _OUTLIER * (variances + 1))
            weights = law.relative_variance(x, bands) ** -2.0
            law = cls._regressed(count, *(own[~is_held] for own in (bands, x, trimmed, weights)))
            variances = law.levels[bands] * law.relative_variance(x, bands)
            gains = law._gains(*(own[is_held] for own in (bands, x, trimmed)))
            if not gains.mean() > 0:
                return None
        if np.median(gains) < LEAST_GAIN and not is_assumed:
            return None
        return cls._regressed(count, bands, x, trimmed, weights)

    def _gains(self, bands: np.ndarray, x: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Return each band's log likelihood over that of even noise, for each sample."""
        counts, relative = np.bincount(bands), self.relative_variance(x, bands)
        even, scaled, volume = (
            np.bincount(bands, terms)[counts > 0] / counts[counts > 0]
            for terms in (squares + 1e-30, squares / relative + 1e-30, np.log(relative))
        )
        return (np.log(even / scaled) - volume) / 2

    @classmethod
    def _regressed(
        cls, count: int, bands: np.ndarray, x: np.ndarray, squares: np.ndarray, w: np.ndarray
    ) -> "PhotonNoise":
        """Regress each band's squares on x, with weights w."""

        def total(terms: np.ndarray) -> np.ndarray:
            return np.bincount(bands, terms, count)

        pivots = total(x) / np.maximum(np.bincount(bands, minlength=count), 1)
        x = x - pivots[bands]
        mass = total(w) + 1e-30
        centre, level = total(w * x) / mass, total(w * squares) / mass
        x = x - centre[bands]
        spread = total(w * x * x) + 1e-30
        growth = total(w * x * squares) / spread
        misfits = squares - level[bands] - growth[bands] * x
        at_pivot = np.maximum(level - growth * centre, level / 4) + 1e-30
        slopes = growth / at_pivot
        errors = (total((w * x * misfits) ** 2) + 2 * spread * level**2) / (spread * at_pivot) ** 2
        errors += 1e-30

        # Where the variance would be zero: a little under the darkest band, or far below.
        depths = _DEPTHS[:, None]
        pooled = 1 / (pivots - pivots.min() + depths)
        priors = (SLOPE_SPREAD * np.maximum(pooled, np.median(np.abs(slopes)))) ** 2
        losses = np.log1p((slopes - pooled) ** 2 / (errors + priors)) + np.log(errors + priors) / 4
        best = losses.sum(axis=1).argmin()
        share = priors[best] / (priors[best] + errors)
        slopes = np.maximum(share * slopes + (1 - share) * pooled[best], 0)
        return cls(*(own.astype(np.float32) for own in (pivots, slopes, at_pivot)))
