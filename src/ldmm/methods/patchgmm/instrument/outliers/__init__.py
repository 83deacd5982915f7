"""Samples that say nothing of the scene: codes, saturation and impulses. `far` has the spikes."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import GARBAGE, Fault
from ldmm.methods.patchgmm.instrument.corrected import Corrected
from ldmm.methods.patchgmm.instrument.outliers.codes import Codes
from ldmm.methods.patchgmm.instrument.outliers.impulses import Impulses
from ldmm.methods.patchgmm.instrument.outliers.levels import Levels
from ldmm.methods.patchgmm.instrument.predictor import Predictor

_PIECE = 2**17  # samples


@dataclass(frozen=True)
class Outliers:
    levels: Levels
    censors: bool = False  # whether the ceilings are reached where the scene is bright
    codes: Codes | None = None
    impulses: Impulses | None = None

    @property
    def needs_scores(self) -> bool:
        return bool(self.censors or self.impulses)

    @property
    def is_plain(self) -> bool:
        return not (self.needs_scores or self.codes)

    def correct(self, found: Corrected) -> None:
        """Mark what the stored values alone show."""
        levels, samples = self.levels, found.samples
        trusted = Fault.SATURATED if levels.seldom_saturates else Fault.NONE
        usual, lowest_ceiling = min(levels.reaches.min(), GARBAGE / 4), levels.ceilings.min()

        def work(span: slice) -> None:
            values = samples.values[span]
            is_odd = (np.abs(values - np.float32(0.5)) >= usual) | (values >= lowest_ceiling)
            odd = span.start + np.flatnonzero(is_odd | (self.codes is not None))
            bands, values, flags = samples.bands[odd], samples.values[odd], found.flags[odd]
            found.in_fit[odd] = np.abs(values - np.float32(0.5)) < levels.reaches[bands]
            flags[values == levels.ceilings[bands]] = Fault.SATURATED
            flags[np.abs(values) > GARBAGE / 2] = Fault.DROPOUT
            if self.codes is not None:
                flags[self.codes.marks(bands, values)] = Fault.DROPOUT
            samples.weights[odd[(flags != Fault.NONE) & (flags != trusted)]] = 0
            found.flags[odd] = flags

        threads.each(work, threads.spans(len(found.flags), _PIECE))

    def predicting(self, found: Corrected) -> np.ndarray:
        """Return the samples that may give the scores for `correct_by_signal`."""
        if self.impulses is None:
            return found.in_fit
        return found.in_fit & ~self.impulses.left_out[found.samples.bands]

    def correct_by_signal(self, found: Corrected, predictor: Predictor, scores: np.ndarray) -> None:
        samples = found.samples
        if self.censors:  # a sample holds the estimate up to its ceiling, but never down to it
            at = np.flatnonzero(found.flags == Fault.SATURATED)
            is_under = predictor.predictions(scores, samples)[at] < samples.values[at]
            samples.weights[at] = is_under * found.grid.samples.weights[at]
        if self.impulses is not None:
            hit = self.impulses.marks(samples, scores[:, : predictor.subspace.rank])
            hit = hit[samples.weights[hit] > 0]
            found.flags[hit], samples.weights[hit] = Fault.SPIKE, 0
