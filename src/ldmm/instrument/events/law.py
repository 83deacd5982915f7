"""How far off a sample must be to be an outlier. For u = |deviation| / (the pixel's scale):

    p(u) = (1 − ε_b)·t_ν(u / scale_b) + ε_b·(the law of outliers)

An outlier is as likely to have any size as to take any value in its band's range. EM fits ν, and
each band's scale and share ε_b, to histograms of u. So a sound cube, whose ε is near zero, loses
nothing, and a band of which most is impulses still gets the scale of its sound samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

# The degrees of freedom that are tried. A pixel with few samples can hide much from its own scale.
HEAVY_TAILS, LIGHT_TAILS = (2, 4), (7, 30)
_EDGES = np.geomspace(1e-2, 1e4, 73)  # of the histograms' bins
_SMALLEST_SPIKE = 3.0  # scales: a smaller one is as harmless as noise
# At these shares of outliers, the cut is at least so many scales: with few, noise reaches further.
_LEAST_CUTS = (0, 0.05, 0.3), (4.5, 3, 2)
_HARMFUL = 0.4  # a sample with this chance of being an outlier does more harm than good
_ROUNDS = 15
_PRIOR_SAMPLES, _PRIOR_SPIKES = 10, 2  # that all the bands lend to each
_CROWDED_GAIN = 0.02  # nats to a sample, by which many impulses must explain a band better than few


@dataclass(frozen=True)
class OutlierLaw:
    """Each array is (bands,)."""

    scales: np.ndarray
    cuts: np.ndarray  # the u beyond which a sample is taken for an outlier
    shares: np.ndarray  # ε

    @classmethod
    def fit(
        cls, sizes: np.ndarray, units: np.ndarray, least_scales: np.ndarray, is_dense: bool
    ) -> "OutlierLaw":
        """`sizes` holds u, (pixels, bands), NaN in the gaps. `units` is u = 1 over the range."""
        pixels, bands = np.nonzero(np.isfinite(sizes))
        bins = np.searchsorted(_EDGES[1:-1], sizes[pixels, bands]) + bands * (len(_EDGES) - 1)
        counts = np.bincount(bins, minlength=len(units) * (len(_EDGES) - 1)).reshape(len(units), -1)
        counts = counts + _PRIOR_SAMPLES * counts.sum(axis=0) / max(counts.sum(), 1) + 1e-9
        given = counts, units[:, None], least_scales[:, None]
        freedoms = LIGHT_TAILS if is_dense else HEAVY_TAILS + LIGHT_TAILS
        few = max((_em(*given, own, 1e-3) for own in freedoms), key=lambda fit: fit[0].sum())
        many = _em(*given, LIGHT_TAILS[-1], 0.5)
        is_crowded = many[0] - few[0] > _CROWDED_GAIN * counts.sum(axis=1) + _PRIOR_SAMPLES
        return cls(*np.where(is_crowded, many[1:], few[1:]).astype(np.float32))


def _em(
    counts: np.ndarray, units: np.ndarray, least: np.ndarray, freedom: float, share: float
) -> np.ndarray:
    """Return each band's log likelihood, scale, cut and share, from this first `share`."""
    sizes, totals = np.sqrt(_EDGES[1:] * _EDGES[:-1]), counts.sum(axis=1, keepdims=True)
    middle = np.argmax(counts.cumsum(axis=1) > (1 - share) * totals / 2, axis=1)[:, None]
    scales, shares = (
        np.maximum(sizes[middle] / special.ndtri(0.75), least),
        np.full_like(totals, share),
    )
    height = 2 * special.poch(freedom / 2, 0.5) / np.sqrt(np.pi * freedom)
    for _ in range(_ROUNDS):
        squares = (sizes / scales) ** 2
        sound = (1 - shares) * height / scales * (1 + squares / freedom) ** (-(freedom + 1) / 2)
        of_any_size = (squares > _SMALLEST_SPIKE**2) / (sizes * np.log(_EDGES[-1]))
        of_any_value = 2 * units * (1 - units * sizes).clip(1e-3)
        outliers = shares * (
            shares * of_any_value + (1 - shares) * (of_any_value + of_any_size) / 2
        )
        chances = outliers / (outliers + sound)
        found = np.sum(counts * chances, axis=1, keepdims=True)
        pooled = (found.sum() + 1) / totals.sum()
        shares = ((found + _PRIOR_SPIKES) / (totals + _PRIOR_SPIKES / pooled)).clip(max=0.9)
        weighted = counts * (1 - chances) * sizes**2 * (freedom + 1) / (freedom + squares)
        scales = np.maximum(np.sqrt(weighted.sum(axis=1, keepdims=True) / (totals - found)), least)
    chances *= sizes > scales * np.interp(shares, *_LEAST_CUTS)
    chances[:, -1] = 1
    likelihoods = np.sum(counts * np.log(sound + outliers), axis=1)
    return np.array(
        [likelihoods, scales[:, 0], _EDGES[np.argmax(chances > _HARMFUL, axis=1)], shares[:, 0]]
    )
