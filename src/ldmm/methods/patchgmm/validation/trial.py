"""Some rows of the scene, restored without their held-out samples, which then judge the result.

weight = argmin_w ‖held out − (draft + w·(proposal − draft))‖²,      0 ≤ w ≤ 1
"""

from dataclasses import dataclass, field
from types import EllipsisType

import numpy as np

from ldmm.instrument.noise.law import NoiseLaw
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.regime import Regime

FEWEST_JUDGES = 40
EXACT = 1e-8  # a mean squared error of 80 dB: more work would be of no use to anyone
_STANDARD_ERRORS = 2.0  # by which a weight must exceed zero


@dataclass
class Trial:
    regime: Regime
    grid: Grid  # the rows, less the held-out samples
    draft: Draft  # of `grid`: the blend so far
    # The held-out samples that judge it, each (judges,).
    pixels: np.ndarray
    bands: np.ndarray
    values: np.ndarray
    is_noisy: bool  # whether what the first draft leaves is noise, and not a lack of rank
    rng: np.random.Generator
    noise: NoiseLaw = field(default_factory=NoiseLaw)

    def __post_init__(self) -> None:
        self.can_judge, self.first_loss = len(self.values) >= FEWEST_JUDGES, self.loss()

    def errors(self) -> np.ndarray:
        return self.values - self.draft.spectra[self.pixels, self.bands].astype(float)

    def loss(self) -> float:
        return float(np.mean(self.errors() ** 2)) if len(self.values) else np.inf

    def weights_of(self, proposal: Draft) -> np.ndarray:
        """Return the proposal's weight in pixels that have samples, and in those that have none."""
        change = (
            proposal.spectra[self.pixels, self.bands] - self.draft.spectra[self.pixels, self.bands]
        )
        is_empty = self.grid.inner_counts[self.pixels] == 0
        kinds = (own if own.sum() >= FEWEST_JUDGES else ... for own in (~is_empty, is_empty))
        return np.array([self._weight(change, own) for own in kinds], np.float32)

    def gain(self, change: np.ndarray) -> float:
        """Return by how much a change at the judges, given its weight, lowers their squares."""
        errors, step = self.errors(), self._weight(change, ...) * change
        return float((2 * errors - step) @ step)

    def _weight(self, change: np.ndarray, judges: np.ndarray | EllipsisType) -> float:
        """Return the least-squares weight, less what could be chance; zero if it gains little."""
        errors, change = self.errors()[judges], change[judges].astype(float)
        if not (self.can_judge and 0 < (squares := change @ change) < np.inf):
            return 0
        weight, wanted = errors @ change / squares, errors @ errors
        if self.is_noisy:  # most of that is the samples' own noise
            own = self.draft.variance[self.pixels, self.bands]
            noise = self.draft.noise_variance[self.bands] * (not self.regime.denoise)
            wanted = min((own - noise)[judges].sum(), wanted)
        # The errors of one pixel are alike, so they count as one.
        by_pixel = np.bincount(self.pixels[judges], (errors - weight * change) * change)
        chance = _STANDARD_ERRORS * np.linalg.norm(by_pixel) / squares
        if weight <= chance or weight**2 * squares <= self.regime.effort.least_gain * wanted:
            return 0
        return min(weight - chance**2 / weight, 1)
