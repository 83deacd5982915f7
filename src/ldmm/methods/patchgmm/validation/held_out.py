"""Which samples to hold out of the fit: some of a few strips, in the pattern of the damage."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.regime import are_dense

# Enough samples to judge by, and few enough for the fit not to miss them.
_SHARE, _ENOUGH, _MOST = 0.08, 1000, 25_000
# They come from strips of so many rows, which hold at least these samples and pixels.
_STRIP, _TRIAL_SAMPLES, _TRIAL_PIXELS = 20, 60_000, 6000
_FEW_DENSE = 0.02  # of the pixels: too few for `Detail` to be worth more rows
_CELL = 16  # pixels a side: keeps the runs of a line or block
_SHARED_NOISE = 2  # bands to either side, in a long spectrum


@dataclass(frozen=True)
class HeldOut:
    rows: np.ndarray  # (rows,): those of the trial
    voxels: np.ndarray  # a mask of the samples that leave the fit
    judges: np.ndarray  # of those that judge it, in the trial's rows
    is_much: bool  # whether some bands lose so much to a copy of their gap that the fit misses it

    @classmethod
    def of(cls, observed: np.ndarray, denoise: bool, rng: np.random.Generator) -> "HeldOut":
        rows, voxels = _trial_rows(observed, denoise), np.zeros_like(observed)
        voxels[rows], judges = _hold_out(observed[rows], denoise, rng)
        held, seen = (np.count_nonzero(mask, axis=(0, 1)) for mask in (voxels, observed))
        return cls(rows, voxels, judges, bool(np.quantile(held / (seen + 100), 0.9) > 2 * _SHARE))

    def trial(
        self, grid: Grid, reach: tuple[int, int], rng: np.random.Generator
    ) -> tuple[Grid, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Return the rows without these samples, and the judges' pixels, bands and values.

        Samples that share a judge's noise, within a `reach` in pixels and in bands, leave too.
        """
        grid, judges, held = grid.rows(self.rows), self.judges, self.voxels[self.rows]
        if any(reach):
            box = 1 + 2 * np.array([reach[0], reach[0], max(reach[1], _shared_bands(held.shape))])
            judges = _any(judges, _SHARE * judges.size / box.prod(), rng)
            held = ndimage.maximum_filter(judges, box)
        where = np.nonzero(judges.reshape(grid.values.shape) & (grid.trust > 0.5))
        return grid.without(held), (where[0], where[1], grid.values[where])


def _shared_bands(shape: tuple[int, ...]) -> int:
    """Return how many bands to either side may share a sample's noise, unnoticed."""
    return min(_SHARED_NOISE, shape[2] // 40)


def _trial_rows(observed: np.ndarray, denoise: bool) -> np.ndarray:
    """Return a mask of the rows to hold samples out of, which are restored once more for it.

    They are strips, or all rows if strips would save little or leave `Detail` short of pixels.
    """
    counts, bands = np.count_nonzero(observed, axis=2), observed.shape[2]
    share = max(_TRIAL_SAMPLES / max(counts.sum(), 1), _TRIAL_PIXELS / counts.size)
    rows = (np.arange(len(counts)) // _STRIP * share + 0.5) % 1 < share
    is_fair = counts[rows].sum() > share * counts.sum() / 2
    has_detail = not denoise and np.mean(are_dense(counts, bands) & (counts < bands)) > _FEW_DENSE
    return rows if share < 0.5 and is_fair and not has_detail else np.ones_like(rows)


def _hold_out(
    observed: np.ndarray, denoise: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the samples that leave the fit, and of those among them that judge it."""
    count = int(np.count_nonzero(observed))
    if denoise:  # all voxels are to be restored, so any sample will do
        # The bands beside a judge leave too, since they may share its noise.
        width = 1 + 2 * _shared_bands(observed.shape)
        budget = min(_SHARE * count / (1 + (width - 1) * observed.mean()), _MOST)
        judges = _any(observed, budget, rng)
        held = observed & ndimage.maximum_filter1d(judges, width, axis=2)
    else:
        held = _like_the_gaps(observed, rng)
        held |= _any(observed, min(_SHARE * count, _ENOUGH) - np.count_nonzero(held), rng)
        judges = _any(held, 2 * _MOST, rng)
    held &= 2 * np.count_nonzero(held, axis=(0, 1)) < np.count_nonzero(observed, axis=(0, 1))
    return held, judges & held


def _any(mask: np.ndarray, count: float, rng: np.random.Generator) -> np.ndarray:
    """Return about so many of the mask's entries."""
    return mask & (rng.random(mask.shape, np.float32) * np.count_nonzero(mask) < count)


def _like_the_gaps(observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose samples under a shifted copy of the gaps, thinned so as to keep their runs."""
    shift = [int(rng.integers(size // 3, size - size // 3)) | 1 for size in observed.shape[:2]]
    held = observed & ~np.roll(observed, shift, axis=(0, 1))
    budget = _SHARE * np.count_nonzero(observed)
    if not _has_runs(observed, 2):
        return _any(held, min(budget, _MOST), rng)
    # A wide gap is harder than its parts, and its voxels err alike: it takes many to judge by.
    cell = _CELL if _has_runs(observed, 0) or _has_runs(observed, 1) else 1
    rows, columns = np.indices(observed.shape[:2]) // cell
    is_taken = rng.random(observed.shape[:2]) * np.count_nonzero(held) < budget
    return held & is_taken[rows, columns, None]


def _has_runs(observed: np.ndarray, axis: int) -> bool:
    """Tell whether the mask changes along this axis far less often than chance would have it."""
    rate = observed.mean()
    return observed.shape[axis] > 1 and np.diff(observed, axis=axis).mean() < rate * (1 - rate)
