"""Rare and faint signals, which the subspace takes for noise: find them in what it leaves.

`seeds` finds the places where the residuals stand out, and `component` fits a spectrum and a map to
each. `lines` finds small, smooth blobs, and `lone` treats what one pixel has to itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ldmm.instrument.noise.law import NoiseLaw
from ldmm.instrument.noise.photons import PhotonNoise
from ldmm.methods.patchgmm.candidates.faint.component import Component
from ldmm.methods.patchgmm.candidates.faint.lines import lines
from ldmm.methods.patchgmm.candidates.faint.lone import Lone
from ldmm.methods.patchgmm.candidates.faint.residuals import Residuals
from ldmm.methods.patchgmm.candidates.faint.seeds import BLOBS, find_seeds
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.regime import Effort
from ldmm.methods.patchgmm.validation.trial import Trial

FEWEST_SEEDS = 24  # that are tried. More samples get more, as the `Effort` allows


@dataclass(frozen=True)
class Faint:
    photons: PhotonNoise | None
    samples_per_seed: int
    seeks_specks: bool

    @classmethod
    def of(cls, noise: NoiseLaw, effort: Effort) -> "Faint":
        return cls(noise.photons, effort.samples_per_seed, effort.seeks_specks)

    @classmethod
    def fit(cls, trial: Trial) -> "tuple[Faint, Draft]":
        faint = cls.of(trial.noise, trial.regime.effort)
        return faint, faint.propose(trial.grid, trial.draft)

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        """Add the signals to the draft itself."""
        weights = np.zeros(grid.values.shape, np.float32)
        weights[grid.observed] = grid.samples.weights
        self.add(grid.values, weights, grid.shape, draft)
        return draft

    def add(
        self, values: np.ndarray, weights: np.ndarray | None, shape: tuple[int, int], draft: Draft
    ) -> None:
        """Find the signals in (pixels, bands) samples, whose weights are zero in the gaps."""
        residuals = Residuals.of(values, weights, shape, draft, self.photons)
        seeds = FEWEST_SEEDS if self.seeks_specks else FEWEST_SEEDS // 2
        seeds += residuals.samples // self.samples_per_seed
        add_faint_signals(residuals, seeds, draft.spectra, draft.variance, self.seeks_specks)


def _components(residuals: Residuals, seeds: int, seeks_specks: bool) -> Iterator[Component]:
    """Yield the clear ones of any shape, then the lines, then what those have left of the rest."""
    unsure = []
    for seed in find_seeds(residuals, BLOBS if seeks_specks else BLOBS[1:])[:seeds]:
        if (component := Component.fit(residuals, seed)) and component.is_clear:
            yield component
        elif component:
            unsure.append((seed, component))
    if seeks_specks:
        yield from lines(residuals)
    for seed, first in unsure:
        is_outdated = residuals.changed[first.box].any()
        if component := Component.fit(residuals, seed) if is_outdated else first:
            yield component


def add_faint_signals(
    residuals: Residuals,
    seeds: int,
    spectra: np.ndarray,
    variance: np.ndarray,
    seeks_specks: bool = True,
) -> None:
    """Move the signals from the `residuals` to (pixels, bands) spectra, and widen the variance."""
    shape, noise = residuals.shape, residuals.noise
    for component in _components(residuals, seeds, seeks_specks):
        box, image = component.box, component.map[..., None]
        residuals.subtract(box, component.map, component.spectrum)
        spectra.reshape(shape)[box] += image * (component.spectrum * noise)
        variance.reshape(shape)[box] += image**2 * (component.spectrum_variance * noise**2)
    lone = Lone.fit(residuals)
    spectra[lone.pixels] += lone.signal
    variance[lone.pixels] += lone.variance
