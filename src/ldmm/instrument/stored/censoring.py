"""Piled values, each of which is a code for lost data or a sample at the detector's limit.

A sample at a limit is censored: it says only that x ≥ ceiling, or that x ≤ floor (Tobin, 1958).
A code says nothing of the scene, and turns up in a share ε of a band's samples wherever they lie.
Impulses can take a limit's own value, so each such sample may be either:

    P(code) = ε / (ε + (1 − ε)·Φ(how far the prediction lies beyond the limit))

A code is dropped. A censored sample is replaced by a draw from the tail beyond the limit, as in
stochastic EM (Celeux and Diebolt, 1985), so that it has the noise of the others and no bias.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ldmm.instrument.faults import Fault
from ldmm.instrument.observation import Observation
from ldmm.instrument.stored.piles import CEILING, FEWEST_PILED, FLOOR
from ldmm.instrument.stored.values import StoredValues
from ldmm.instrument.term import Evidence

_ROUNDS = 12
_SELDOM = 1e-3  # of the samples
_FURTHEST = 0.25  # of a band's samples: those whose predictions lie furthest from the piled value
_ANYWHERE = 0.3  # a code is at least this common among those, relative to its share of all


@dataclass(frozen=True)
class _Piled:
    """A window's piled samples. Each array is (samples,)."""

    where: np.ndarray  # flat indices
    bands: np.ndarray
    numbers: np.ndarray  # of their piles
    sides: np.ndarray  # +1 at a ceiling, −1 at a floor, and 0 at a code
    errors: np.ndarray  # the standard deviation of each about its prediction
    beyond: np.ndarray  # by how many of those the prediction lies beyond the limit
    company: np.ndarray  # the share of the pixel's samples that are at the ceiling

    @classmethod
    def of(cls, observation: Observation, predicted: np.ndarray) -> "_Piled":
        assert observation.piles is not None
        piles = observation.piles * observation.kept
        where = np.flatnonzero(piles > 0)
        (pixels, bands), numbers = np.divmod(where, piles.shape[2]), piles.ravel()[where]
        sides = (numbers == CEILING) * 1.0 - (numbers == FLOOR)
        residuals = (observation.values.ravel()[where] - predicted.ravel()[where]).astype(float)
        deviations = observation.prediction.deviations.ravel()[where]
        errors = np.maximum(
            np.abs(residuals) / (np.abs(deviations) + 1e-6), observation.stds[bands] / 2
        )
        company = np.bincount(pixels[numbers == CEILING], minlength=piles[..., 0].size)
        company = company / np.count_nonzero(observation.kept, axis=2).ravel().clip(4)
        return cls(where, bands, numbers, sides, errors, -sides * deviations, company[pixels])

    def part(self, chosen: np.ndarray) -> "_Piled":
        return _Piled(*(getattr(self, own.name)[chosen] for own in fields(self)))

    def code_chances(self, shares: np.ndarray) -> np.ndarray:
        """A pixel at the ceiling in most of its bands is a glint or a cloud, and no code."""
        share = shares[self.numbers, self.bands] * ((self.sides <= 0) | (self.company < 0.6))
        return share / (share + (1 - share) * self.limit_chances + 1e-30)

    @cached_property
    def limit_chances(self) -> np.ndarray:
        return np.abs(self.sides) * special.ndtr(self.beyond)


@dataclass(frozen=True)
class Censoring:
    shares: np.ndarray | None = None  # (piles + 1, bands): ε
    is_seldom: bool = True  # whether few samples are at the ceiling

    def refit(self, evidence: Evidence) -> "Censoring":
        sample, stored = evidence.sample, evidence.earlier[0]
        assert isinstance(stored, StoredValues) and stored.piles is not None
        shares = np.zeros((len(stored.piles.values) + 1, sample.values.shape[2]))
        is_seldom = bool(np.sum(sample.piles == CEILING) < _SELDOM * np.count_nonzero(sample.kept))
        if sample.piles is None or "dropouts" not in sample.search.kinds:
            return Censoring(shares, is_seldom)
        predicted, counts = sample.predicted(), sample.kept.sum(axis=(0, 1)).clip(1)
        piled, is_assumed = _Piled.of(sample, predicted), "dropouts" in sample.search.assumed
        for number in np.unique(piled.numbers):
            is_scene = stored.piles.is_flat[number - 1] and not is_assumed
            is_proven = not is_scene and _lies_anywhere(sample, predicted, piled, number)
            shares[number] = 0.5 * (is_proven or (is_assumed and number != CEILING))
        cells = piled.numbers.astype(int) * len(counts) + piled.bands
        for _ in range(_ROUNDS):
            found = np.bincount(cells, piled.code_chances(shares), shares.size)
            shares = found.reshape(shares.shape) / (counts + 1.0)
        return Censoring(shares, is_seldom)

    def apply(self, observation: Observation) -> Observation:
        if observation.piles is None or self.shares is None:
            return observation
        piled, search = _Piled.of(observation, observation.predicted()), observation.search
        rng = np.random.default_rng(observation.window.places[0, 0].tolist())
        draws = rng.random((2, len(piled.where)), np.float32)
        is_code = draws[0] < piled.code_chances(self.shares)
        # A fill gives what the instrument would have recorded: never a value under its floor, and
        # for a few glints the ceiling itself.
        is_saturated = ~is_code & ("saturation" in search.kinds)
        is_saturated &= (piled.sides != 0) if search.denoise or search.repair else (piled.sides > 0)
        is_censored = is_saturated & (search.denoise or search.repair or not self.is_seldom)
        flags, kept = observation.flags.copy(), observation.kept.copy()
        flags.flat[piled.where[is_code]], kept.flat[piled.where[is_code]] = Fault.DROPOUT, False
        flags.flat[piled.where[is_saturated]] = Fault.SATURATED
        if is_code.all():
            return observation.noting(kept=kept, flags=flags, piles=None)
        if not is_censored.any():
            return replace(observation, kept=kept, flags=flags, piles=None)

        piled, uniform = piled.part(is_censored), draws[1, is_censored]
        # In standard errors from the prediction: the tail's mean and variance, and a draw from it.
        beyond, noise = piled.beyond.clip(-30, 30), observation.stds[piled.bands] ** 2
        mean = np.exp(-(beyond**2) / 2 - special.log_ndtr(beyond)) / np.sqrt(2 * np.pi)
        variance = (1 - mean * (mean + beyond)).clip(0) * (piled.errors**2 - noise).clip(0)
        draw = -special.ndtri_exp(special.log_ndtr(beyond) + np.log(uniform.clip(1e-6)))
        # Only the noise is drawn. The prediction's own error lowers the weight and widens the bars.
        excess = beyond + mean + (draw - mean) * np.minimum(np.sqrt(noise) / piled.errors, 1)
        values, factors = observation.values.copy(), np.ones(kept.shape, np.float32)
        doubt = np.full(kept.shape, observation.doubt, np.float32)
        values.flat[piled.where] += piled.sides * piled.errors * excess
        factors.flat[piled.where] = 1 / (1 + (variance / noise).clip(max=3))
        # Where most bands are saturated, nothing shows by how much.
        unbounded = piled.company**2 * observation.model.factors.signal_variance[piled.bands]
        doubt.flat[piled.where] += variance + unbounded * (piled.sides > 0)
        changes: dict[str, Any] = {
            "values": values,
            "weights": observation.weighted(factors),
            "doubt": doubt,
        }
        if len(piled.where) < _SELDOM * len(is_code):  # the codes were never in the prediction
            return observation.noting(kept=kept, flags=flags, piles=None, **changes)
        return replace(observation, kept=kept, flags=flags, piles=None, **changes)


def _lies_anywhere(sample: Observation, predicted: np.ndarray, piled: _Piled, number: int) -> bool:
    """Tell whether a pile's value turns up about as often where it is least likely to be true."""
    own = (piled.numbers == number) & ((piled.sides <= 0) | (piled.company < 0.6))
    bands, count = piled.bands[own], predicted.shape[2]
    values = np.zeros(count, np.float32)
    values[bands] = sample.values.ravel()[piled.where[own]]
    some = predicted.reshape(-1, count)[:: predicted[..., 0].size // 1000 + 1]
    distances = np.abs(predicted.ravel()[piled.where[own]] - values[bands])
    is_far = distances > np.quantile(np.abs(some - values), 1 - _FURTHEST, axis=0)[bands]
    # The samples of one pixel are one witness: an odd pixel is far from its prediction throughout.
    witnesses = len(np.unique(piled.where[own][is_far] // count))
    return bool(
        is_far.sum() >= _ANYWHERE * _FURTHEST * len(bands) and witnesses >= FEWEST_PILED / 2
    )
