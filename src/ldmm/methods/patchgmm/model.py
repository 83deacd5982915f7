"""A learnt model, and how it restores a window: instrument, first draft, blend, error bars."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Estimate, Fault, Findings, Window
from ldmm.methods.patchgmm.candidates.faint.lone import across_gaps
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.instrument.examiner import Examiner
from ldmm.methods.patchgmm.instrument.outliers.spikes import CROWDED_SPIKES
from ldmm.methods.patchgmm.validation.blend import Blend
from ldmm.methods.patchgmm.validation.error_bars import ErrorBars

# The factor that restores the total. With fewer counts, a dark tile's is mostly chance.
_TOTAL_RANGE, _COUNTS_FOR_A_TOTAL = (0.7, 1.4), 400


@dataclass(frozen=True)
class Model:
    examiner: Examiner | None
    patches: Patches
    blend: Blend
    bars: ErrorBars
    findings: Findings
    converged: bool

    def restore(self, window: Window) -> Estimate:
        if self.examiner is None:
            return self._estimate(window, Grid.of(window), None)
        found = self.examiner.examine(window)
        grid, flags = self.examiner.cleaned(found), found.corrected.voxel_flags()
        originals, undecided = found.corrected.originals, np.zeros(grid.shape, bool)
        undecided.flat[found.undecided] = True
        without_peaks = self.examiner.predictor.subspace.spectra(found.scores[undecided.ravel()])
        del found
        estimate = replace(self._estimate(window, grid, flags), undecided_peaks=undecided)
        if self.patches.regime.denoise and estimate.std is not None:  # each peak may be a ray
            doubts = (estimate.cube[undecided] - without_peaks) / np.sqrt(2)
            estimate.std[undecided] = np.hypot(estimate.std[undecided], doubts)
        if originals is not None:
            for layer in (estimate.cube, estimate.std, estimate.squared_errors, flags):
                if layer is not None:
                    layer[:] = layer.reshape(len(originals), -1)[originals].reshape(layer.shape)
        return estimate

    def _estimate(self, window: Window, grid: Grid, flags: np.ndarray | None) -> Estimate:
        draft, regime, shape = self.patches.draft(grid), self.patches.regime, window.values.shape
        self.blend.improve(grid, draft)
        faults = self.examiner.faults if self.examiner else None
        if faults and faults.noise.photons and faults.outliers.levels.has_floor:
            _keep_counts(grid, draft.spectra, regime.denoise)

        variance, errors = draft.variance, self.bars.squared_errors(grid, draft.variance)
        variance *= self.bars.on_variance(grid, variance)[:, None]
        if regime.repair:  # a sample that is only corrected keeps its noise
            np.copyto(draft.spectra, grid.values, where=grid.observed)
            variance *= ~grid.observed
        elif not regime.denoise:
            variance *= ~window.observed.reshape(variance.shape)
        elif faults and np.any(left := faults.patterns.variance):
            variance += left
            errors = None if errors is None else errors + np.float32(left)
        if flags is not None:
            self._widen_beside_spikes(window, flags, draft)
        std = np.sqrt(variance, out=variance).reshape(shape)
        return Estimate(draft.spectra.reshape(shape), std, errors, flags, self.converged)

    def _widen_beside_spikes(self, window: Window, flags: np.ndarray, draft: Draft) -> None:
        """Widen the bars in the gaps beside a rare spike: it may be all that shows of a feature."""
        values, observed, flags = (
            array.reshape(draft.spectra.shape) for array in (window.values, window.observed, flags)
        )
        assert self.examiner is not None and self.examiner.far is not None
        rare = (flags == Fault.SPIKE) & (self.examiner.far.law.shares < CROWDED_SPIKES)
        widened = np.flatnonzero(rare.any(axis=1) & ~observed.all(axis=1))
        for span in threads.spans(len(widened), CHUNK):
            pixels = widened[span]
            sizes = rare[pixels] * (values[pixels].clip(0, 1) - draft.spectra[pixels])
            draft.variance[pixels] += across_gaps(sizes, observed[pixels])[1]


def _keep_counts(grid: Grid, spectra: np.ndarray, denoise: bool) -> None:
    """No count is negative, and denoising keeps the total, which the weights bias."""
    np.maximum(spectra, 0, out=spectra)
    if denoise and (restored := spectra.sum(where=grid.observed, dtype=float)) > 0:
        values = grid.samples.values
        ratio = np.clip(values.sum(dtype=float) / restored, *_TOTAL_RANGE)
        trust = min(np.count_nonzero(values) / _COUNTS_FOR_A_TOTAL, 1)
        spectra *= np.float32(ratio**trust)
