"""A learnt model, and how it restores a window: first draft, blend, error bars."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute.windows import Window
from ldmm.methods.base import Estimate, Findings
from ldmm.methods.patchgmm.candidates.blend import Blend
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.validation.error_bars import ErrorBars

# The factor that restores the total. With fewer counts, a dark tile's is mostly chance.
_TOTAL_RANGE, _COUNTS_FOR_A_TOTAL = (0.7, 1.4), 400


@dataclass(frozen=True)
class Model:
    patches: Patches
    blend: Blend
    bars: ErrorBars
    findings: Findings
    converged: bool

    def restore(self, window: Window) -> Estimate:
        grid, regime, noise = Grid.of(window), self.patches.regime, self.patches.noise
        draft = self.patches.draft(grid)
        self.blend.improve(grid, draft)
        if noise.photons and noise.are_counts:
            _keep_counts(grid, draft.spectra, regime.denoise)

        variance, errors = draft.variance, self.bars.squared_errors(grid, draft.variance)
        variance *= self.bars.on_variance(grid, variance)[:, None]
        if not regime.denoise:
            variance *= ~grid.observed
        cube, std = (own.reshape(window.values.shape) for own in (draft.spectra, variance))
        return Estimate(cube, np.sqrt(std, out=std), errors, self.converged)


def _keep_counts(grid: Grid, spectra: np.ndarray, denoise: bool) -> None:
    """No count is negative, and denoising keeps the total, which the weights bias."""
    np.maximum(spectra, 0, out=spectra)
    if denoise and (restored := spectra.sum(where=grid.observed, dtype=float)) > 0:
        values = grid.samples.values
        ratio = np.clip(values.sum(dtype=float) / restored, *_TOTAL_RANGE)
        trust = min(np.count_nonzero(values) / _COUNTS_FOR_A_TOTAL, 1)
        spectra *= np.float32(ratio**trust)
