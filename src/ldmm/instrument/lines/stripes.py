"""Stripes on whole lines. They are fitted to the whole scene, however that is cut into tiles.

    sample = shared gain·(cell's gain·x + cell's offset) + shared offset + noise

The correction inverts this. It scales the noise too, so the weight is the gain squared.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldmm.compute import threads
from ldmm.compute.windows import Training
from ldmm.instrument.faults import Fault
from ldmm.instrument.lines import shared
from ldmm.instrument.lines.cells import Cells
from ldmm.instrument.lines.geometry import FELT, MANY_LINES, Lines
from ldmm.instrument.lines.profiles import Profiles, Steps
from ldmm.instrument.observation import Observation
from ldmm.instrument.term import Evidence

# Where what the predictions miss is detail and not noise, a stripe must be so many times as large.
_LEAST_AMID_DETAIL = 3.0
_DEAD_GAIN = 0.25  # under this, other samples know a cell better than it does
_FEWEST_LINES = 8


@dataclass(frozen=True)
class Family:
    """The stripes on one set of parallel lines."""

    lines: Lines
    cells: Cells
    amounts: np.ndarray  # (lines, 2): of the shared gain, see `shared.fit_gains`
    spectra: np.ndarray | float = 0.0  # (lines, bands): the shared offsets of any other spectrum
    is_felt: np.ndarray | bool = False  # (lines, bands): where the shared stripes are flagged
    dead: np.ndarray | bool = False  # (lines, bands): these show nothing more, so they stay dead
    undecided: int = 0  # lines that may be stripes, and stay

    @classmethod
    def sound(cls, lines: Lines) -> "Family":
        return cls(lines, Cells.none(lines.count, lines.shape[2]), np.zeros((lines.count, 2)))

    @cached_property
    def striped(self) -> np.ndarray:
        return self.cells.striped | self.is_felt

    @cached_property
    def _effect(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each cell's gain, offset and `Fault`."""
        gains, offsets = shared.gains_and_offsets(self.amounts)
        offsets, gains = (
            offsets + gains * (self.cells.offsets + self.spectra),
            gains * self.cells.gains,
        )
        is_dead = (gains < _DEAD_GAIN) | self.dead
        flags = np.where(is_dead, Fault.DEAD, Fault.STRIPE * self.striped).astype(np.uint8)
        return np.where(is_dead, 1, gains).astype("f4"), (offsets * ~is_dead).astype("f4"), flags

    def refit(self, profiles: Profiles, sample: Observation) -> "Family":
        factors, search, cells = sample.model.factors, sample.search, self.cells
        steps = Steps.of(profiles.segments[1:])
        if not steps.are_seen.any():
            return self
        is_assumed = "stripes" in search.assumed
        least = 1 if sample.is_noisy else _LEAST_AMID_DETAIL
        spectra = self.spectra + 0 * cells.offsets
        amounts, change, undecided = shared.fit_gains(
            steps, factors, self.amounts, least, is_assumed
        )
        steps = replace(steps, steps=steps.steps + change)
        # On slanted lines resampling has mixed the cells, and `Slanted` has the offsets.
        if not self.lines.slope:
            is_spared = ~(amounts.any(axis=1) | spectra.any(axis=1) | is_assumed)
            felt = FELT if sample.is_noisy else least
            cells, change = cells.refit(profiles.cells, steps, factors, search, felt, is_spared)
            steps = replace(steps, steps=steps.steps + change[:, None])
            offsets = shared.fit_spectra(steps, factors, least, is_assumed) @ factors.loadings.T
            if np.abs(offsets / sample.stds).max() > least * (not np.any(cells.variance)):
                # They add up, since the components no longer span what has been taken off.
                spectra = (spectra + offsets).astype(np.float32)
        elif np.count_nonzero(amounts.any(axis=1)) < MANY_LINES:
            amounts = 0 * amounts  # at some angle the scene always lines up
        sizes = np.abs(amounts[:, :1] * factors.mean + amounts[:, 1:] + spectra)
        is_felt, dead = sizes > FELT * sample.stds, self._effect[2] == Fault.DEAD
        undecided = max(undecided, cells.undecided)
        return Family(self.lines, cells, amounts, spectra, is_felt, dead.any() and dead, undecided)

    def apply(self, observation: Observation) -> Observation:
        course, notes = self.lines.course, observation.undecided_lines
        if self.undecided >= MANY_LINES:
            observation = observation.noting(undecided_lines=(*notes, course))
        if not (self.striped.any() or np.any(self.dead)):
            return observation
        numbers = self.lines.numbers(observation.window.places)
        gains, offsets, flags = self._effect
        values, weights = observation.values - offsets[numbers], observation.weights
        if np.any(gains != 1):
            values /= (gains := gains[numbers])
            weights = observation.weighted(np.square(gains, out=gains))
        flags = flags[numbers] * observation.window.observed
        return replace(
            observation,
            values=values,
            weights=weights,
            kept=observation.kept & (flags != Fault.DEAD),
            flags=np.maximum(observation.flags, flags),
            doubt=observation.doubt + np.asarray(self.cells.variance, np.float32),
            striped_bands=(*observation.striped_bands, (course, self.striped.max(axis=0))),
        )


@dataclass(frozen=True)
class Stripes:
    families: tuple[Family, ...] | None = None  # by default, the rows and the columns

    def refit(self, evidence: Evidence) -> "Stripes":
        if self.families is None:
            both = [Lines(evidence.training.shape, axis) for axis in (0, 1)]
            usable = [lines for lines in both if lines.count >= _FEWEST_LINES]
            return Stripes(tuple(map(Family.sound, usable))).refit(evidence)
        is_sound = not any(family.striped.any() for family in self.families)
        # In a large scene, a second look at all the tiles is worth it only to refine stripes.
        if not self.families or (
            is_sound and evidence.round > 0 and not evidence.training.is_whole
        ):
            return self
        if is_sound and evidence.digest:
            glance = self._refitted(evidence, evidence.digest)
            if not any(family.striped.any() for family in glance.families or ()):
                return glance
        return self._refitted(evidence, evidence.training)

    def _refitted(self, evidence: Evidence, training: Training) -> "Stripes":
        families, totals = self.families or (), list[Profiles]()
        lines = [family.lines for family in families]
        for parts in evidence.over_tiles(self, lambda tile: Profiles.of(tile, lines), training):
            for total, part in zip(totals, parts, strict=False):
                total.add(part)
            totals = totals or [
                part.widened(own.count) for part, own in zip(parts, lines, strict=True)
            ]
        pairs = zip(families, totals, strict=True)
        return Stripes(
            tuple(threads.each(lambda own: own[0].refit(own[1], evidence.sample), pairs))
        )

    def apply(self, observation: Observation) -> Observation:
        for family in self.families or ():
            observation = family.apply(observation)
        return observation
