"""A window's samples, as the instrument's laws weigh, correct and flag them."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute.samples import Samples
from ldmm.methods.base import Fault, Window
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.regime import are_dense

_WILD = 2.0  # from ½: no pattern takes a value so far


@dataclass
class Corrected:
    """`flags` and `in_fit` are (samples,)."""

    window: Window
    grid: Grid  # as stored
    samples: Samples  # weighted for all but spikes
    flags: np.ndarray  # each a `Fault`
    in_fit: np.ndarray  # whether predictions may rest on a sample
    originals: np.ndarray | None = None  # (pixels,), if some are copies of others

    @classmethod
    def of(cls, window: Window) -> "Corrected":
        grid = Grid.of(window)
        stored, count = grid.inner_samples, len(grid.samples.values)
        samples = replace(stored, values=stored.values.copy(), weights=stored.weights.copy())
        return cls(window, grid, samples, np.zeros(count, np.uint8), np.ones(count, bool))

    @property
    def kept(self) -> np.ndarray:
        return (self.samples.weights > 0) & (self.flags != Fault.SPIKE)

    def flag(self, voxels: np.ndarray, fault: Fault) -> None:
        """Mark the samples under a cube's mask, unless they have a worse fault."""
        np.maximum(self.flags, self.window.sampled(voxels) * np.uint8(fault), out=self.flags)

    def as_cube(self, entries: np.ndarray) -> np.ndarray:
        """Return a figure for each sample in the window's shape, and NaN between them."""
        return self._spread(entries, np.float32("nan"))

    def voxel_flags(self) -> np.ndarray:
        """Return each voxel's `Fault`, in the window's shape."""
        return self._spread(self.flags, np.uint8(Fault.NONE))

    def _spread(self, entries: np.ndarray, between: np.generic) -> np.ndarray:
        observed = self.window.observed
        if len(entries) == observed.size:
            return entries.astype(between.dtype).reshape(observed.shape)
        cube = np.full(observed.shape, between)
        cube[observed] = entries
        return cube

    def residuals(self, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples less a cube of predictions, zero between them, and a mask of them.

        Spikes count, for they may be part of a pattern.
        """
        usable = (self.samples.weights > 0) & (np.abs(self.samples.values - 0.5) < _WILD)
        residuals = self.as_cube(np.where(usable, self.samples.values, np.nan))
        residuals -= predictions
        seen = np.isfinite(residuals)
        residuals[~seen] = 0
        return residuals, seen

    def completed(self, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Put the kept samples into a cube of predictions. Return it, and a mask of them.

        Their noise is scaled to a weight of one. Pixels that show few bands are NaN.
        """
        kept = self.kept
        seen = self._spread(kept, np.False_)
        values, weights = self.samples.values[kept], self.samples.weights[kept]
        if np.any(weights != 1):
            values += (np.sqrt(weights) - 1) * (values - predictions[seen])
        predictions[seen] = values
        predictions[~are_dense(np.count_nonzero(seen, axis=2), seen.shape[2])] = np.nan
        return predictions, seen

    def cleaned(self) -> Grid:
        """Return the grid of the samples that are kept, corrected and weighted."""
        grid = self.grid.weighted(self.samples.values, self.samples.weights)
        if np.any(self.samples.values != self.grid.samples.values):
            grid = replace(grid, values=grid.values.copy())
            grid.values[grid.observed] = self.samples.values
        return grid if (kept := self.kept).all() else grid.keeping(kept)


def unbiased(
    predictions: np.ndarray, residuals: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a complete cube that holds, on average, all that the samples do, and each band's rate.

    Empty pixels are NaN.
    """
    present = seen.any(axis=2)
    rates = np.count_nonzero(seen, axis=(0, 1)).clip(1) / max(np.count_nonzero(present), 1)
    cube = residuals / rates.astype(np.float32)
    cube += predictions
    cube[~present] = np.nan
    return cube, rates
