"""The E step of the faults: correct a window, predict each sample from the rest, flag spikes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ldmm.methods.base import Fault, Window
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.instrument.corrected import Corrected
from ldmm.methods.patchgmm.instrument.laws import Instrument
from ldmm.methods.patchgmm.instrument.outliers import spikes
from ldmm.methods.patchgmm.instrument.outliers.far import Far
from ldmm.methods.patchgmm.instrument.outliers.spikes import SpikeLaw
from ldmm.methods.patchgmm.instrument.patterns.profiles import Evidence
from ldmm.methods.patchgmm.instrument.predictor import Predictor

SAMPLES_FOR_A_LAW = 250_000  # some thousand to a band
_PIXELS_FOR_LINES = 1500
SUSPECT = 4.0  # deviations beyond which a sample leaves the fit until it is judged
FELT_BY_NEIGHBOURS = 1.5  # times that: in clean data a smaller one bends only its own pixel


@dataclass
class Examination:
    corrected: Corrected
    scores: np.ndarray  # (pixels, LANES)
    deviations: np.ndarray  # (samples,)
    far: Far
    undecided: np.ndarray  # the pixels whose lone peak may be a ray, and stays

    def may_judge(self) -> np.ndarray:
        """Return the voxels that may judge the result: sound ones, and spikes that could be real.

        Being far off is no excuse. A spike must be shown to be one voxel, or lie beyond all else.
        """
        found = self.corrected
        values, kept, may = found.samples.values, found.kept, found.window.observed.copy()
        if not self.far.company.are_impulses:
            low, high = values.min(initial=0, where=kept), values.max(initial=1, where=kept)
            kept |= (found.samples.weights > 0) & (low <= values) & (values <= high)
        may[found.window.observed] = kept
        return may


@dataclass(frozen=True)
class Examiner:
    faults: Instrument
    predictor: Predictor
    least_cut: float
    far: Far | None = None  # if None, each window gets its own fit

    @cached_property
    def noise(self) -> np.ndarray:
        """Return each band's standard deviation about the predictions, without its faults."""
        scales = self.far.law.scales if self.far else 1
        rounding = self.faults.outliers.levels.quanta**2 / 12
        variance = self.predictor.subspace.noise_variance * scales**2 + rounding
        return np.sqrt(variance).astype(np.float32)

    def examine(self, window: Window) -> Examination:
        predictor, far = self.predictor, self.far
        found, posterior = self.faults.correct(window, predictor)
        grid, samples, in_fit = found.grid, found.samples, found.in_fit
        some = np.empty(0, int) if far else some_of(samples.weights > 0)

        def measure(known: Any = None) -> tuple[np.ndarray, np.ndarray]:
            deviations = predictor.deviations(posterior, samples, in_fit, known)
            if far:
                return deviations, far.law.scales
            given = samples.bands[some], deviations[some], predictor.least_scales
            return deviations, spikes.band_scales(*given)

        # Suspects leave the fit, and are then judged by a model that they have not bent.
        deviations, scales = measure()
        worst = predictor.set_aside(posterior, samples, in_fit, deviations, SUSPECT * scales)
        if worst.any():
            # Noise that faults have inflated makes even a gross one look small.
            felt = worst > (FELT_BY_NEIGHBOURS if self.least_cut else 0)
            predictor.update(posterior, grid, samples, in_fit, felt)
            moved = ndimage.maximum_filter(felt.reshape(grid.shape), 3).ravel() | (worst > 0)
            deviations, scales = measure((deviations, moved))
        local = spikes.pixel_scales(samples, deviations, scales, grid.shape)
        if far is None:
            pixels = samples.voxels(some)[0]
            sizes = np.abs(deviations[some]) / (scales[samples.bands[some]] * local[pixels])
            law = SpikeLaw.fit(
                samples.bands[some], sizes, scales, self.faults.dense, self.least_cut
            )
            units = np.sqrt(predictor.subspace.noise_variance, dtype=np.float32)
            spectra = predictor.subspace.spectra(
                posterior.means[:: len(local) // _PIXELS_FOR_LINES + 1]
            )
            far = Far.fit(law, found, deviations, local, units, spectra)
        undecided = (
            far.mark(found, deviations, local) if "spikes" in self.faults.kinds else some[:0]
        )
        return Examination(found, posterior.means, deviations, far, undecided)

    def predictions(self, examination: Examination) -> np.ndarray:
        """Return the predicted cube."""
        spectra = self.predictor.subspace.spectra(examination.scores)
        return spectra.reshape(examination.corrected.window.values.shape)

    def cleaned(self, examination: Examination) -> Grid:
        """Return the grid of the samples that are kept, corrected and weighted."""
        found, texture = examination.corrected, self.faults.noise.texture
        if texture.uneven:
            weights = texture.weights(*found.completed(self.predictions(examination)))
            weights = found.samples.weights * np.repeat(weights, found.grid.inner_counts)
            found = replace(found, samples=replace(found.samples, weights=weights))
        return found.cleaned()

    def evidence(self, examination: Examination) -> Evidence:
        """Return what the stripes are fitted to. Spikes count, for they may be part of one."""
        found, scores = examination.corrected, examination.scores
        samples, rank = found.samples, self.predictor.subspace.rank
        usable = (samples.weights > 0) & (found.flags != Fault.SATURATED)
        unusable = np.diff(np.searchsorted(np.flatnonzero(~usable), samples.starts))
        is_blind = unusable == np.diff(samples.starts)
        return Evidence(
            found.window.places,
            replace(samples, weights=usable),
            self.predictor.predictions(scores, samples),
            np.where(is_blind[:, None], np.nan, scores[:, :rank]).reshape(*found.grid.shape, -1),
            self.noise,
        )


def some_of(usable: np.ndarray) -> np.ndarray:
    """Return the indices of enough of these samples, evenly spread, to fit a law to."""
    count = SAMPLES_FOR_A_LAW
    if len(usable) <= count:
        return np.flatnonzero(usable)
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    chosen = (shares * len(usable)).astype(int)
    return chosen[usable[chosen]]
