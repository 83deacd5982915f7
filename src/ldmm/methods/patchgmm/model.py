"""A learnt model, and how it restores a window: first draft, blend, error bars."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.compute.windows import Window
from ldmm.methods.base import Estimate, Findings
from ldmm.methods.patchgmm.candidates.blend import Blend
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.validation.error_bars import ErrorBars

# The factor that restores a region's total, the width of the region in pixels, and the number of
# counts there at which the factor is half believed.
_TOTAL_RANGE, _REGION, _COUNTS_FOR_A_TOTAL = (0.7, 1.4), 12, 100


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
            np.maximum(draft.spectra, 0, out=draft.spectra)
            if regime.denoise:
                _keep_totals(grid, draft.spectra)

        variance, errors = draft.variance, self.bars.squared_errors(grid, draft.variance)
        variance *= self.bars.on_variance(grid, variance)[:, None]
        if not regime.denoise:
            variance *= ~grid.observed
        cube, std = (own.reshape(window.values.shape) for own in (draft.spectra, variance))
        return Estimate(cube, np.sqrt(std, out=std), errors, self.converged)


def _keep_totals(grid: Grid, spectra: np.ndarray) -> None:
    """Give each region the total of its counts, which the weights have biased."""
    by_pixel = grid.values, spectra * grid.observed, grid.values > 0
    sums = np.stack([own.sum(axis=1, dtype=float).reshape(grid.shape) for own in by_pixel])
    width = _REGION if grid.is_spatial else len(spectra)
    measured, restored, counts = ndimage.uniform_filter(sums, 3 * width, axes=(1, 2)).reshape(
        3, -1, 1
    )
    counts *= min(3 * width, grid.shape[0]) * min(3 * width, grid.shape[1])
    ratios = np.clip(measured / np.maximum(restored, 1e-30), *_TOTAL_RANGE)
    spectra *= (ratios ** (counts / (counts + _COUNTS_FOR_A_TOTAL))).astype(np.float32)
