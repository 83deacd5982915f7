"""The first term: all that the stored values show without any prediction."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.instrument.faults import GARBAGE, Fault
from ldmm.instrument.noise.law import NoiseLaw
from ldmm.instrument.observation import Observation
from ldmm.instrument.stored import stuck, twins
from ldmm.instrument.stored.piles import Piles
from ldmm.instrument.term import Evidence


@dataclass(frozen=True)
class StoredValues:
    """Drops garbage, stuck cells and copied pixels, and leaves piled values to `Censoring`."""

    piles: Piles | None = None
    stuck_cells: tuple[np.ndarray, ...] = ()  # (lines, bands), of the rows and of the columns
    has_twins: bool = False

    def refit(self, evidence: Evidence) -> "StoredValues":
        sample, search = evidence.sample, evidence.sample.search
        cells: tuple[np.ndarray, ...] = ()
        if "dead" in search.kinds:
            is_assumed = "dead" in search.assumed
            if not evidence.digest or any(map(np.any, stuck.find(evidence.digest, is_assumed))):
                cells = stuck.find(evidence.training, is_assumed)
        has_twins = search.denoise and "noise" in search.kinds and twins.are_common(sample.window)
        without_cells = StoredValues(stuck_cells=cells).apply(sample).corrected
        return StoredValues(Piles.of(without_cells, search), cells, has_twins)

    def apply(self, observation: Observation) -> Observation:
        window, kinds = observation.window, observation.search.kinds
        if max(window.values.max(), -window.values.min()) > GARBAGE / 2:
            observation = observation.dropping(np.abs(window.values) > GARBAGE / 2, Fault.DROPOUT)
        for axis, cells in enumerate(self.stuck_cells):
            if cells.any():
                observation = observation.dropping(cells[window.places[..., axis]], Fault.DEAD)
        if self.has_twins:
            originals = twins.originals(window)
            is_original = (originals == np.arange(len(originals))).reshape(
                *window.places.shape[:2], 1
            )
            observation = replace(
                observation, kept=observation.kept & is_original, originals=originals
            )
        if self.piles is None:
            return observation
        quanta, are_counts = self.piles.quanta, self.piles.are_counts
        noise = NoiseLaw(has_twins=self.has_twins, quanta=quanta, are_counts=are_counts)
        piles = (
            self.piles.numbers(window) if {"saturation", "dropouts"}.intersection(kinds) else None
        )
        return replace(observation, noise=noise, piles=piles)
