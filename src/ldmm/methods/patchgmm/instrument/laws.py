"""The faults that are known of a scene, and how they weigh and correct a window's samples."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.compute.samples import Samples
from ldmm.methods.base import Fault, Window
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.instrument.noise import PhotonNoise
from ldmm.methods.patchgmm.instrument.outliers.levels import Codes, Levels
from ldmm.methods.patchgmm.instrument.patterns.family import Family
from ldmm.methods.patchgmm.instrument.predictor import Predictor

_PIECE = 2**17  # samples


@dataclass
class Corrected:
    """A window's samples after the known faults. `flags` and `in_fit` are (samples,)."""

    window: Window
    grid: Grid  # as stored
    samples: Samples  # weighted for all but spikes
    flags: np.ndarray  # each a `Fault`
    in_fit: np.ndarray  # whether predictions may rest on a sample
    lines: list[np.ndarray]  # for each family, each pixel's line

    @property
    def kept(self) -> np.ndarray:
        return (self.samples.weights > 0) & (self.flags != Fault.SPIKE)

    def as_cube(self, entries: np.ndarray) -> np.ndarray:
        """Return a figure for each sample in the window's shape, and NaN between them."""
        cube = np.full(self.window.values.shape, np.nan, np.float32)
        cube[self.window.observed] = entries
        return cube

    def voxel_flags(self) -> np.ndarray:
        """Return each voxel's `Fault`, in the window's shape."""
        flags, faulty = np.zeros(self.grid.observed.shape, np.uint8), np.flatnonzero(self.flags)
        flags[self.samples.voxels(faulty)] = self.flags[faulty]
        return flags.reshape(self.window.values.shape)

    def cleaned(self) -> Grid:
        """Return the grid of the samples that are kept, corrected and weighted."""
        grid = self.grid.weighted(self.samples.values, self.samples.weights)
        if not self.flags.any():
            return grid
        values = grid.values
        if len(changed := np.flatnonzero(self.samples.values != self.grid.samples.values)):
            values = values.copy()
            values[self.samples.voxels(changed)] = self.samples.values[changed]
        return replace(grid, values=values).keeping(self.kept)


@dataclass(frozen=True)
class Instrument:
    families: tuple[Family, ...]
    levels: Levels
    censors: bool = False  # whether the ceilings are reached where the scene is bright
    codes: Codes | None = None
    photons: PhotonNoise | None = None

    @property
    def has_stripes(self) -> bool:
        return any(family.has_stripes for family in self.families)

    @property
    def striped_bands(self) -> dict[str, np.ndarray]:
        return {
            family.lines.course: np.flatnonzero((family.cells.flags == Fault.STRIPE).any(axis=0))
            for family in self.families
            if family.has_stripes and Fault.STRIPE in family.cells.flags
        }

    @property
    def is_plain(self) -> bool:
        """Tell whether nothing but spikes has been found beyond what shows without a model."""
        slanted = any(family.lines.slope for family in self.families)
        return not (slanted or self.has_stripes or self.censors or self.codes or self.photons)

    def screen(self, window: Window) -> Grid:
        """Clean a window while there is no model yet. Wild values count as spikes."""
        found = self.correct(window)
        found.flags[~found.in_fit & (found.samples.weights > 0)] = Fault.SPIKE
        return found.cleaned()

    def correct(self, window: Window, earlier: Corrected | None = None) -> Corrected:
        """Apply all that needs no prediction. An `earlier` correction lends its lines."""
        grid = earlier.grid if earlier else Grid.of(window)
        stored = grid.inner_samples
        samples = replace(stored, values=stored.values.copy(), weights=stored.weights.copy())
        flags, in_fit = np.zeros(len(stored.values), np.uint8), np.empty(len(stored.values), bool)

        trusted = Fault.SATURATED if self.levels.seldom_saturates else Fault.NONE

        def by_value(span: slice) -> None:
            bands, values = stored.bands[span].astype(np.intp), stored.values[span]
            in_fit[span] = np.abs(values - np.float32(0.5)) < self.levels.reaches[bands]
            if self.codes is not None:
                flags[span][self.codes.marks(bands, values)] = Fault.SPIKE
            flags[span][values == self.levels.ceilings[bands]] = Fault.SATURATED
            samples.weights[span][(flags[span] != Fault.NONE) & (flags[span] != trusted)] = 0

        threads.each(by_value, threads.spans(len(flags), _PIECE))
        lines = [family.lines.numbers(window.places).ravel() for family in self.families]
        found = Corrected(window, grid, samples, flags, in_fit, earlier.lines if earlier else lines)
        for family, numbers in zip(self.families, found.lines, strict=True):
            if not family.is_sound:
                family.correct(numbers, samples, flags, in_fit)
        return found

    @property
    def needs_predictions(self) -> bool:
        slanted = any(family.lines.slope and family.has_stripes for family in self.families)
        return bool(slanted or self.censors or self.photons)

    def correct_again(
        self, found: Corrected, predictor: Predictor, scores: np.ndarray
    ) -> Corrected:
        """Apply what depends on the signal too: a pixel's line, censoring and photon noise."""
        predictions = predictor.predictions(scores, found.samples)
        for k, family in enumerate(self.families):
            if family.lines.slope and family.has_stripes:
                noise = np.sqrt(predictor.subspace.noise_variance)
                given = found.window.places, found.samples, predictions, noise
                found.lines[k] = family.likeliest_lines(found.lines[k], *given)
                found = self.correct(found.window, found)
        samples = found.samples
        if self.censors:  # a sample holds the estimate up to its ceiling, but never down to it
            at = np.flatnonzero(found.flags == Fault.SATURATED)
            samples.weights[at] = predictions[at] < samples.values[at]
        del predictions
        if (photons := self.photons) is not None:
            signal = predictor.smooth_predictions(scores, found.grid.shape, samples)

            def weigh(span: slice) -> None:
                samples.weights[span] /= photons.relative_variance(
                    signal[span], samples.bands[span]
                )

            threads.each(weigh, threads.spans(len(signal), _PIECE))
        return found
