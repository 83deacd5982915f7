"""Codes for lost data, such as the 0 of a dropout.

A code says nothing of the scene. It is told from real data by turning up as often where it cannot
be true. Amid strong noise any value can be true, but there one that repeats is no measurement.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.methods.patchgmm.instrument.outliers.levels import PILE_UP

_MOST_CODES, _FEWEST_OF_A_CODE = 4, 8  # instruments have few, and each is used often
_FAR = 4  # standard deviations from the prediction, where a value cannot be true
_SHARE = 0.5  # a code turns up there at least this often, relative to elsewhere
_CROWDED = 0.05  # of a band: so many inflate its noise


@dataclass(frozen=True)
class Codes:
    values: np.ndarray  # (codes,)
    in_band: np.ndarray  # (codes, bands)

    def marks(self, bands: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """Return the indices of the samples that hold a code."""
        found = [np.empty(0, int)]
        for value, in_band in zip(self.values, self.in_band, strict=True):
            equal = np.flatnonzero(stored == value)
            found.append(equal[in_band[bands[equal]]])
        return np.concatenate(found)

    @classmethod
    def fit(
        cls,
        bands: np.ndarray,
        stored: np.ndarray,
        predictions: np.ndarray,
        noise: np.ndarray,
        outliers: np.ndarray,
        quanta: np.ndarray,
    ) -> "Codes | None":
        """Try the commonest values of `outliers` and misfits. All but `quanta` are by sample."""
        suspects = _commonest(stored[outliers])
        values = np.union1d(suspects, _commonest(stored[np.abs(stored - predictions) > noise]))
        in_band = np.zeros((len(values), len(quanta)), bool)

        def count(where: np.ndarray | slice) -> np.ndarray:
            return np.bincount(bands[where], minlength=len(quanta))

        total = count(slice(None)).clip(1)
        for k, value in enumerate(values):
            equal, far = stored == value, np.abs(predictions - value) > _FAR * noise
            held, untrue = count(equal), count(equal & far)
            piled = held > PILE_UP * count(~equal & (np.abs(stored - value) < 1.5 * quanta[bands]))
            expected = _SHARE * count(far) * held / total
            # Clipping repeats a value too, but at an end of the range; flat ground, in one place.
            repeats = piled & (held > _CROWDED * total)
            if repeats.any():
                repeats &= np.minimum(count(stored < value), count(stored > value)) > 0
            proven = piled & (untrue >= np.maximum(expected, _FEWEST_OF_A_CODE / 2))
            proven &= value in suspects
            if repeats.any():
                proven |= repeats & _lie_anywhere(bands, predictions, equal, len(quanta))
            # One band's proof serves a dark band, and one whose predictions have learnt the code.
            in_band[k] = proven.any() & (repeats | (piled & (untrue + 2 >= expected)))
        used = in_band.any(axis=1)
        return cls(values[used], in_band[used]) if used.any() else None


def _commonest(values: np.ndarray) -> np.ndarray:
    values, counts = np.unique(values, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_CODES]
    return values[commonest[counts[commonest] >= _FEWEST_OF_A_CODE]]


def _lie_anywhere(
    bands: np.ndarray, predictions: np.ndarray, held: np.ndarray, count: int
) -> np.ndarray:
    """Return the bands in which the `held` samples lie on ground of every brightness alike."""

    def moments(where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = predictions[where].astype(float)
        n, first, second = (np.bincount(bands[where], x**power, count) for power in range(3))
        mean = first / n.clip(1)
        return mean, np.sqrt((second / n.clip(1) - mean**2).clip(0))

    (mean, spread), (usual_mean, usual_spread) = moments(held), moments(~held)
    return np.hypot(mean - usual_mean, spread - usual_spread) < usual_spread / 3
