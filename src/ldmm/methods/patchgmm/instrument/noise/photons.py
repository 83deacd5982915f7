"""Noise whose variance grows with the signal.

    variance = noise_b·max(1 + slope_b·(x − pivot_b), floor)          weight = noise_b / variance

x is the prediction, so the weight does not depend on the sample's own noise. For pure counts the
slope is 1 / (pivot − zero) in every band, and a band with little to go by is drawn toward that.
"""

from dataclasses import dataclass

import numpy as np

LEAST_RELATIVE_VARIANCE = 0.25  # predictions in the dark are too rough to weigh by more
SLOPE_SPREAD = 0.3  # of the bands' slopes about that of pure counts, as a share of it
# The law is used if one standard deviation of the scene changes the variance by this share.
LEAST_VARIANCE_CHANGE = 0.2


_MOST_SHARED = 0.25  # of the growth of the squares
_DEPTHS = np.geomspace(1e-6, 1e2, 200)


@dataclass(frozen=True)
class PhotonNoise:
    pivots: np.ndarray  # (bands,)
    slopes: np.ndarray

    def relative_variance(self, x: np.ndarray, bands: np.ndarray | slice) -> np.ndarray:
        relative = x - self.pivots[bands]
        relative *= self.slopes[bands]
        relative += 1
        return np.maximum(relative, np.float32(LEAST_RELATIVE_VARIANCE), out=relative)

    @classmethod
    def fit(
        cls,
        count: int,
        bands: np.ndarray,
        x: np.ndarray,
        residuals: np.ndarray,
        beside: np.ndarray,
        weights: np.ndarray,
    ) -> "PhotonNoise | None":
        """Regress the squared residuals on x; return None if the noise is about even.

        There are `count` bands, and each array has an entry to a sample. `beside` holds the
        residual of a neighbouring pixel, or NaN.
        """

        def total(terms: np.ndarray) -> np.ndarray:
            return np.bincount(bands, terms, count)

        squares, samples = residuals**2, np.maximum(np.bincount(bands, minlength=count), 1)
        pivots = total(x) / samples
        x, w = x - pivots[bands], weights.astype(float) ** 2
        mass = total(w) + 1e-30
        centre, level = total(w * x) / mass, total(w * squares) / mass
        x = x - centre[bands]
        # What the model misses of a bright line grows with the signal too, but neighbours share it.
        paired = np.isfinite(beside)
        shared, alone = (np.sum((w * x * residuals * r)[paired]) for r in (beside, residuals))
        if shared > _MOST_SHARED * alone > 0:
            return None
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

        change = slopes * np.sqrt(total(x * x) / samples)
        if not np.median(change) > LEAST_VARIANCE_CHANGE:
            return None
        return cls(pivots.astype(np.float32), slopes.astype(np.float32))
