"""Rare and faint signals, which the subspace takes for noise: find them in what it leaves.

`seeds` finds the places where the residuals stand out, and `component` fits a spectrum and a map to
each. `lines` finds small, smooth blobs, and `lone` treats what one pixel has to itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ldmm.methods.patchgmm.candidates.faint.component import Component
from ldmm.methods.patchgmm.candidates.faint.lines import lines
from ldmm.methods.patchgmm.candidates.faint.lone import Lone
from ldmm.methods.patchgmm.candidates.faint.residuals import Residuals
from ldmm.methods.patchgmm.candidates.faint.seeds import find_seeds
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.instrument.noise.photons import PhotonNoise
from ldmm.methods.patchgmm.validation.trial import Trial

# So many seeds are tried, and one more for each so many samples, which bounds their time.
FEWEST_SEEDS, SAMPLES_PER_SEED = 24, 20_000


@dataclass(frozen=True)
class Faint:
    photons: PhotonNoise | None

    @classmethod
    def fit(cls, trial: Trial) -> "tuple[Faint, Draft]":
        faint = cls(trial.noise.photons)
        return faint, faint.propose(trial.grid, trial.draft)

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        """Add the signals to the draft itself."""
        residuals = Residuals.of(grid, draft.spectra, np.sqrt(draft.noise_variance), self.photons)
        add_faint_signals(residuals, draft.spectra, draft.variance)
        return draft


def _components(residuals: Residuals) -> Iterator[Component]:
    """Yield the clear ones of any shape, then the lines, then what those have left of the rest."""
    unsure = []
    for seed in find_seeds(residuals)[: FEWEST_SEEDS + residuals.samples // SAMPLES_PER_SEED]:
        if (component := Component.fit(residuals, seed)) and component.is_clear:
            yield component
        elif component:
            unsure.append(seed)
    yield from lines(residuals)
    yield from filter(None, (Component.fit(residuals, seed) for seed in unsure))


def add_faint_signals(residuals: Residuals, spectra: np.ndarray, variance: np.ndarray) -> None:
    """Move the signals from the `residuals` to (pixels, bands) spectra, and widen the variance."""
    shape, noise = residuals.shape, residuals.noise
    for component in _components(residuals):
        residuals.subtract(component.box, component.signal)
        spectra.reshape(shape)[component.box] += component.signal * noise
        variance.reshape(shape)[component.box] += component.variance * noise**2
    lone = Lone.fit(residuals)
    spectra[lone.pixels] += lone.signal
    variance[lone.pixels] += lone.variance
