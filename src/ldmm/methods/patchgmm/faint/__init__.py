"""Rare and faint signals, which the subspace takes for noise: find them in what it leaves.

`seeds` finds the places where the residuals stand out, `component` fits a spectrum and a map to
each, and `lone` treats what one pixel has to itself.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.methods.patchgmm import tuning
from ldmm.methods.patchgmm.faint.component import Component
from ldmm.methods.patchgmm.faint.lone import Lone
from ldmm.methods.patchgmm.faint.residuals import Residuals
from ldmm.methods.patchgmm.faint.seeds import find_seeds


@dataclass(frozen=True)
class FaintSignals:
    """What was found in a window."""

    shape: tuple[int, ...]
    noise: np.ndarray  # (bands,): the components' unit
    components: list[Component]
    lone: Lone

    @classmethod
    def find(cls, residuals: Residuals) -> "FaintSignals":
        components, seeds = [], find_seeds(residuals)
        most = tuning.FEWEST_SEEDS + residuals.samples // tuning.SAMPLES_PER_SEED
        for seed in seeds[:most]:
            if (component := Component.fit(residuals, seed)) is not None:
                residuals.subtract(component.box, component.signal)
                components.append(component)
        return cls(residuals.shape, residuals.noise, components, Lone.fit(residuals))

    def add_to(self, spectra: np.ndarray, variance: np.ndarray) -> None:
        """Add the signals to (pixels, bands) spectra, and their uncertainty to the variance."""
        for component in self.components:
            spectra.reshape(self.shape)[component.box] += component.signal * self.noise
            variance.reshape(self.shape)[component.box] += component.variance * self.noise**2
        spectra[self.lone.pixels] += self.lone.signal
        variance[self.lone.pixels] += self.lone.variance
