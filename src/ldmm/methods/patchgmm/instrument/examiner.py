"""The E step of the faults: correct a window, predict each sample from the rest, flag spikes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ldmm.compute.samples import Samples
from ldmm.methods.base import Fault, Window
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.instrument.corrected import Corrected
from ldmm.methods.patchgmm.instrument.laws import Instrument
from ldmm.methods.patchgmm.instrument.outliers import spikes
from ldmm.methods.patchgmm.instrument.outliers.far import Far
from ldmm.methods.patchgmm.instrument.outliers.spikes import SpikeLaw
from ldmm.methods.patchgmm.instrument.patterns.profiles import Evidence
from ldmm.methods.patchgmm.instrument.predictor import Known, Posterior, Predictor

SAMPLES_FOR_A_LAW = 250_000  # some thousand to a band
_PIXELS_FOR_LINES = 1500
SUSPECT = 4.0  # deviations beyond which a sample leaves the fit until it is judged
FELT_BY_NEIGHBOURS = 1.5  # times that: in clean data a smaller one bends only its own pixel


@dataclass
class Prediction:
    corrected: Corrected
    scores: np.ndarray  # (pixels, LANES), from all but the suspect samples


@dataclass
class Examination(Prediction):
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

    def predict(self, window: Window) -> Prediction:
        """Do what the patterns need of `examine`: they take no notice of spikes."""
        found, posterior, _ = self._without_suspects(window)
        return Prediction(found, posterior.means)

    def _without_suspects(self, window: Window) -> tuple[Corrected, Posterior, Known]:
        """Suspects leave the fit, so that they can be judged by a model that they have not bent."""
        predictor, (found, posterior) = self.predictor, self.faults.correct(window, self.predictor)
        grid, samples, in_fit = found.grid, found.samples, found.in_fit
        deviations = predictor.deviations(posterior, samples, in_fit)
        cuts = SUSPECT * self._scales(samples, deviations)
        worst = predictor.set_aside(posterior, samples, in_fit, deviations, cuts)
        # Until its law is fitted, noise that faults have inflated makes a gross one look small.
        felt = worst > (FELT_BY_NEIGHBOURS if self.least_cut or self.far else 0)
        predictor.update(posterior, grid, samples, in_fit, felt)
        moved = ndimage.maximum_filter(felt.reshape(grid.shape), 3).ravel() | (worst > 0)
        return found, posterior, (deviations, moved)

    def _scales(self, samples: Samples, deviations: np.ndarray) -> np.ndarray:
        if self.far:
            return self.far.law.scales
        some = some_of(samples.weights > 0)
        return spikes.band_scales(
            samples.bands[some], deviations[some], self.predictor.least_scales
        )

    def examine(self, window: Window) -> Examination:
        predictor, far = self.predictor, self.far
        found, posterior, known = self._without_suspects(window)
        grid, samples = found.grid, found.samples
        deviations = predictor.deviations(posterior, samples, found.in_fit, known)
        scales = self._scales(samples, deviations)
        local = spikes.pixel_scales(samples, deviations, scales, grid.shape)
        if far is None:
            some = some_of(samples.weights > 0)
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
        marks = "spikes" in self.faults.kinds
        undecided = far.mark(found, deviations, local) if marks else np.empty(0, int)
        return Examination(found, posterior.means, deviations, far, undecided)

    def predictions(self, examination: Prediction) -> np.ndarray:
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

    def evidence(self, examination: Prediction) -> Evidence:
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
