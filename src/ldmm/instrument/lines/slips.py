"""A scan line that has slipped: a stretch of one row or column is off in all its bands.

In a coarse image that could be a thin road. So it is looked for only in a scene that its optics
blur over several pixels, where nothing real can be one line wide. The baseline under a line is the
even quadratic through the lines two and three away. The line must stand far off it, and the two
adjacent lines must not. It must also stand off each side alone, or it is only beside an edge.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.instrument.faults import Fault
from ldmm.instrument.observation import Observation
from ldmm.instrument.sharpness import MOST_SPILL, spill
from ldmm.instrument.term import Evidence

_OVERSAMPLED = 0.5  # the spill of the scene's own steps: airborne scenes have 0.3 to 0.45
_STRETCH = 11  # pixels, of which most must be off
_REACH = 3
# Each side's slope predicts the line. The product of the two errors must pass this share of the
# line's squared offset from the baseline. Beside an edge, one side predicts it well.
_BOTH_SIDES = 0.25


@dataclass(frozen=True)
class Slips:
    axes: tuple[int, ...] = ()  # across which the scene is oversampled

    def refit(self, evidence: Evidence) -> "Slips":
        sample, axes = evidence.sample, []
        if not sample.model.is_dense or min(sample.values.shape[:2]) < 2 * _STRETCH:
            return self
        for axis in (0, 1):
            lines = np.moveaxis(sample.prediction.scores[..., 0], axis, 0)
            steps = np.diff(lines, axis=0)
            steps = steps.clip(*np.quantile(steps, [0.03, 0.97]))  # or a slip would hide itself
            lines = np.pad(steps, ((1, 0), (0, 0))).cumsum(axis=0)
            if spill(lines, steps)[1] > _OVERSAMPLED or "stripes" in sample.search.assumed:
                axes.append(axis)
        return Slips(tuple(axes))

    def apply(self, observation: Observation) -> Observation:
        factors, slipped = observation.model.factors, np.zeros(observation.values.shape[:2], bool)
        for axis in self.axes:
            strengths = np.linalg.norm(factors.loadings / observation.stds[:, None], axis=0)
            scores = observation.prediction.scores * strengths.astype(np.float32)
            scores[~observation.kept.any(axis=2)] = np.nan
            for rows in observation.window.pieces:
                np.moveaxis(slipped[rows], axis, 0)[:] |= _slipped(
                    np.moveaxis(scores[rows], axis, 0)
                )
        return observation.dropping(slipped[..., None], Fault.STRIPE)


def _slipped(scores: np.ndarray) -> np.ndarray:
    """Return a mask, given (lines, length, rank) scores in units of their noise."""
    padded = np.pad(scores, ((_REACH, _REACH), (0, 0), (0, 0)), constant_values=np.nan)

    def shifted(lag: int) -> np.ndarray:
        return padded[_REACH + lag :][: len(scores)]

    own, first, second, third = ((shifted(-lag) + shifted(lag)) / 2 for lag in range(_REACH + 1))
    bend = (third - second) / 5
    offset, beside, step = (
        np.nan_to_num(np.sum(np.square(line - second + factor * bend), axis=2))
        for line, factor in ((own, 4), (first, 3), (first, 0))
    )
    # On a wave, such as crop rows, the adjacent lines can meet the baseline by chance.
    usual = ndimage.uniform_filter1d(np.maximum(beside, step), _STRETCH, axis=1) + 1e-6
    before, after = (own - 2 * shifted(side) + shifted(2 * side) for side in (-1, 1))
    is_thin = np.nan_to_num(np.vecdot(before, after)) > _BOTH_SIDES * offset
    is_off = is_thin & (offset * MOST_SPILL**2 > usual)
    is_stretch = ndimage.uniform_filter1d(is_off * 1.0, _STRETCH, axis=1, mode="constant") > 0.75
    # It fades in and out, and its weaker ends go with it.
    is_odd = ndimage.maximum_filter1d(offset * MOST_SPILL > usual, _STRETCH // 2, axis=1)
    return ndimage.binary_propagation(
        is_stretch, [[0, 0, 0], [1, 1, 1], [0, 0, 0]], is_odd | is_stretch
    )
