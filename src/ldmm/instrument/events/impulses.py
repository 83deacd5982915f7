"""Bands in which impulses are so many that least squares would take them for the band's noise.

    p(y) = (1 − ε)·N(y; vᵀ·z + m, σ²) + ε / range

The impulses have bent the band's loadings v and its mean m. EM fits this mixture in their place, on
the scores z that the other bands give. Whether the outliers are faults is for `Spikes` to judge.
"""

from dataclasses import replace

import numpy as np

from ldmm.compute.factors import Factors
from ldmm.instrument.predictor import Predictor, Samples

_LOUD = 0.03  # of the cube's range: so many impulses leave at least this much of a band unexplained
_LEAST_SHARE = 0.15  # fewer impulses hardly bend the fit
_LEAST_GAIN = 0.1  # nats to a sample, over the Gaussian alone
_GAINS, _STRIPS = np.geomspace(1, 5, 8), 30
_FEWEST, _SOME, _ROUNDS = 200, 2500, 12


def seeing_through_impulses(predictor: Predictor, samples: Samples) -> Predictor:
    """Return the predictor, with each such band fitted to its sound samples alone."""
    old = predictor.factors
    if not (predictor.is_dense and len(loud := np.flatnonzero(old.noise_variance > _LOUD**2))):
        return predictor
    scores = predictor.predict(samples, np.inf).scores.reshape(-1, old.rank)
    some = slice(None, None, len(scores) // _SOME + 1)
    design = np.pad(scores[some].astype(float), ((0, 0), (0, 1)), constant_values=1)
    values, seen = (own.reshape(len(scores), -1)[some] for own in (samples.values, samples.in_fit))
    fitted, noise = np.c_[old.loadings, old.mean], old.noise_variance.copy()
    for band in loud:
        y = values[seen[:, band], band]
        # Counts repeat their values, and the few that are not zero would pass for impulses.
        if (
            len(y) >= _FEWEST
            and len(np.unique(y)) > _STRIPS
            and np.mean(y == y.min()) < _LEAST_SHARE
        ):
            found = _mixture(y, design[seen[:, band]], fitted[band])
            fitted[band], noise[band] = found or (fitted[band], noise[band])
    return replace(predictor, factors=Factors(fitted[:, -1], fitted[:, :-1], noise))


def _mixture(
    y: np.ndarray, design: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Return v and m, and σ², if the mixture explains a band clearly better than one Gaussian."""
    width, squares = float(np.ptp(y)), (y - design @ start) ** 2
    gaussian = -(1 + np.log(2 * np.pi * squares.mean())) / 2
    # Impulses flatten the fit, so EM starts from the steeper line with most samples near it.
    rests = y - np.outer(_GAINS, design[:, :-1] @ start[:-1])
    ordered, near = np.sort(rests), len(y) // 5
    spans = ordered[:, near:] - ordered[:, :-near]
    gain, first = np.unravel_index(spans.argmin(), spans.shape)
    # The narrowest fifth of a Gaussian spans half its standard deviation.
    if spans.min() > 0.35 * np.sqrt(squares.mean()):
        return None
    sound = 1.0 * (
        np.abs(rests[gain] - ordered[gain, first + near // 2]) < 1.5 * spans.min() + 1e-9
    )
    for _ in range(_ROUNDS):
        weighted = design.T * sound
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ y)[0]
        squares, share = (y - design @ coefficients) ** 2, sound.mean().clip(0.05, 0.99)
        variance = max(sound @ squares / (sound.sum() + 1e-9), 1e-6 * width**2)
        outliers = (1 - share) / width
        mixed = share * np.exp(-squares / (2 * variance)) / np.sqrt(2 * np.pi * variance) + outliers
        sound = 1 - outliers / mixed
    is_better = 1 - share > _LEAST_SHARE and np.log(mixed).mean() - gaussian > _LEAST_GAIN
    return (coefficients, variance) if is_better else None
