"""A learnt model, and how it restores a window: instrument, first draft, blend, error bars."""

from dataclasses import dataclass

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
        (grid, flags), shape = self._cleaned(window), window.values.shape
        draft, denoise = self.patches.draft(grid), self.patches.regime.denoise
        self.blend.improve(grid, draft)
        if self.examiner and self.patches.photons and self.examiner.faults.levels.has_floor:
            _keep_counts(grid, draft.spectra, denoise)

        variance, errors = draft.variance, self.bars.squared_errors(grid, draft.variance)
        variance *= self.bars.on_variance(grid, variance)[:, None]
        if not denoise:
            variance *= ~window.observed.reshape(variance.shape)
        if flags is not None:
            self._widen_beside_spikes(window, flags, draft)
        std = np.sqrt(variance, out=variance).reshape(shape)
        return Estimate(draft.spectra.reshape(shape), std, errors, flags, self.converged)

    def _cleaned(self, window: Window) -> tuple[Grid, np.ndarray | None]:
        """Return the window's sound samples, and each voxel's `Fault`."""
        if self.examiner is None:
            return Grid.of(window), None
        found = self.examiner.examine(window).corrected
        return found.cleaned(), found.voxel_flags()

    def _widen_beside_spikes(self, window: Window, flags: np.ndarray, draft: Draft) -> None:
        """Widen the bars in the gaps beside a rare spike: it may be all that shows of a feature."""
        values, observed, flags = (
            array.reshape(draft.spectra.shape) for array in (window.values, window.observed, flags)
        )
        assert self.examiner is not None and self.examiner.law is not None
        rare = (flags == Fault.SPIKE) & (self.examiner.law.shares < CROWDED_SPIKES)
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
