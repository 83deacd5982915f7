"""Bands in which impulses are so many that they would pass for the band's noise.

    p(y) = (1 − ε)·N(y; vᵀ·z + m, σ²) + ε / range

The impulses have bent the band's loadings, so its sound samples get a v and an m of their own. The
scores z come from the other bands.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute.samples import Samples

_LOUD = 0.08  # of the cube's range: so many impulses leave at least this much of a band unexplained
_MOST_LEFT_OUT = 0.7  # of the bands: if more are loud, all must give the scores
_LEAST_SHARE = 0.2  # fewer are found as spikes
_LEAST_GAIN = 0.1  # nats to a sample, over the Gaussian alone
_MOST_CLUSTERED = 0.15  # the correlation of hits in adjacent pixels; a real line has more
_GAINS, _STRIPS = np.geomspace(1, 5, 12), 30
_FEWEST, _SOME, _ROUNDS = 200, 3000, 30


def loud_bands(values: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """Return a mask. A band that has become a component is predicted well, but is rough."""

    def squares(differences: np.ndarray) -> np.ndarray:
        counts = np.count_nonzero(np.isfinite(differences), axis=(0, 1))
        return np.nansum(differences.clip(-1, 1) ** 2, axis=(0, 1)) / counts.clip(1)

    rows = slice(None, None, values[..., 0].size // _SOME + 1)
    roughness = squares(np.diff(values[rows], axis=1)) / 2
    unexplained = squares(values[rows] - predictions[rows])
    usual = np.quantile(roughness, 0.25)
    # They may also have passed for a larger unit, and been scaled down.
    is_all_rough = (roughness > 4 * usual) & (
        2 * roughness > squares(values[rows] - predictions[rows].mean(axis=(0, 1)))
    )
    return (np.maximum(unexplained, roughness - usual) > _LOUD**2) | is_all_rough


def left_out(loud: np.ndarray) -> np.ndarray:
    """Return the bands that must not give the scores."""
    return loud & (loud.mean() < _MOST_LEFT_OUT)


@dataclass(frozen=True)
class Impulses:
    left_out: np.ndarray  # (bands,)
    coefficients: np.ndarray  # (bands, rank + 1): v and m
    cuts: np.ndarray  # (bands,): the distance beyond which a sample is hit

    def marks(self, samples: Samples, scores: np.ndarray) -> np.ndarray:
        """Return the indices of the samples that are impulses."""
        some = np.flatnonzero(np.isfinite(self.cuts)[samples.bands])
        pixels, bands = samples.voxels(some)
        crowded, places = np.unique(bands, return_inverse=True)
        expected = (_with_ones(scores) @ self.coefficients[crowded].T)[pixels, places]
        return some[np.abs(samples.values[some] - expected) > self.cuts[bands]]

    @classmethod
    def fit(
        cls, values: np.ndarray, scores: np.ndarray, loud: np.ndarray, quanta: np.ndarray
    ) -> "Impulses | None":
        """Try the `loud` bands of a cube that is NaN where it has no sample."""
        design = _with_ones(scores).reshape(*values.shape[:2], -1)
        coefficients, cuts = (
            np.zeros((len(loud), design.shape[2]), "f4"),
            np.full(len(loud), np.inf),
        )
        for band in np.flatnonzero(loud):
            seen = np.isfinite(image := values[..., band])
            if np.count_nonzero(seen) < _FEWEST or np.ptp(image[seen]) < _STRIPS * quanta[band]:
                continue
            some = slice(None, None, np.count_nonzero(seen) // _SOME + 1)
            y, x = image[seen][some], design[seen][some].astype(float)
            plain = np.linalg.lstsq(x.T @ x, x.T @ y)[0]
            if not _are_scattered(np.abs(image - design @ plain) > np.std(y - x @ plain), seen):
                continue
            fit = _mixture(y, x, plain, quanta[band])
            if fit and _are_scattered(np.abs(image - design @ fit[0]) > fit[1], seen):
                coefficients[band], cuts[band] = fit
        return cls(left_out(loud), coefficients, cuts) if np.isfinite(cuts).any() else None


def _with_ones(scores: np.ndarray) -> np.ndarray:
    return np.pad(scores, ((0, 0), (0, 1)), constant_values=1)


def _are_scattered(hits: np.ndarray, seen: np.ndarray) -> bool:
    centred = seen * (hits - hits[seen].mean())
    shared = np.sum(centred[1:] * centred[:-1]) + np.sum(centred[:, 1:] * centred[:, :-1])
    pairs = np.sum(seen[1:] & seen[:-1]) + np.sum(seen[:, 1:] & seen[:, :-1])
    return bool(shared < _MOST_CLUSTERED * pairs * np.mean(centred[seen] ** 2))


def _steepened(coefficients: np.ndarray, y: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return the multiple of v, and the m, about which most samples lie within a narrow strip."""
    options, strip = [], np.ptp(y) / _STRIPS + 1e-12
    for gain in _GAINS:
        rest = y - design[:, :-1] @ (gain * coefficients[:-1])
        counts = np.convolve(
            np.bincount(((rest - rest.min()) / strip).astype(int)), [1, 1, 1], "same"
        )
        options.append((counts.max(), gain, rest.min() + strip * (counts.argmax() + 0.5)))
    _, gain, mean = max(options)
    return np.r_[gain * coefficients[:-1], mean]


def _mixture(
    y: np.ndarray, design: np.ndarray, coefficients: np.ndarray, quantum: float
) -> tuple[np.ndarray, float] | None:
    """Return v and m, and the cut, if the impulses are sure. EM starts from least squares."""
    width = float(np.ptp(y)) + 1e-9
    gaussian = (
        -(1 + np.log(2 * np.pi * max(np.var(y - design @ coefficients), quantum**2, 1e-12))) / 2
    )
    # Impulses flatten that fit, and EM would be slow to steepen it.
    distances = np.abs(y - design @ _steepened(coefficients, y, design))
    sound = 1.0 * (distances <= np.quantile(distances, 0.3))
    for _ in range(_ROUNDS):
        weighted = design.T * sound
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ y)[0]
        squares, share = (y - design @ coefficients) ** 2, sound.mean().clip(0.05, 0.99)
        variance = max(sound @ squares / (sound.sum() + 1e-9), quantum**2, 1e-12)
        peak, floor = share / np.sqrt(2 * np.pi * variance), (1 - share) / width
        mixed = peak * np.exp(-squares / (2 * variance)) + floor
        sound = 1 - floor / mixed
    if 1 - share < _LEAST_SHARE or np.log(mixed).mean() - gaussian < _LEAST_GAIN or peak <= floor:
        return None
    return coefficients, float(np.sqrt(2 * variance * np.log(peak / floor)))
