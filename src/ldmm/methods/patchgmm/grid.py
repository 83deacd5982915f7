"""The observed voxels, on a pixel grid with an empty rim so that every pixel centres a patch."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ldmm.compute.samples import Samples
from ldmm.compute.windows import Window
from ldmm.methods.patchgmm.regime import are_dense

# The centre comes last: its covariance then falls out of the Cholesky factor almost for free.
OFFSETS = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1), (0, 0)])
PLACES = len(OFFSETS)
CHUNK = 1024  # pixels to a piece of threaded work
_TRUSTED_RATIO = (
    4  # a sample may have so many times the usual variance of its pixel, and count in full
)


def leading_scores(rank: int, count: int) -> np.ndarray:
    """Return the indices of the first `count` components, among a patch's PLACES·rank scores."""
    return np.flatnonzero(np.arange(PLACES * rank) % rank < count)


@dataclass(frozen=True)
class Grid:
    values: np.ndarray  # (pixels, bands), without the rim
    observed: np.ndarray
    shape: tuple[int, int]
    samples: Samples  # with the rim
    counts: np.ndarray  # of each pixel's samples, with the rim
    members: np.ndarray  # (pixels without the rim, PLACES): each patch's pixels
    places: np.ndarray  # as in `Window`
    guide: np.ndarray | None = None  # (pixels, channels)
    is_spatial: bool = True

    @classmethod
    def of(cls, window: Window) -> "Grid":
        values, observed = window.values, window.observed
        rows, columns, bands = values.shape
        samples = Samples.of(values, observed)
        if window.weights is not None:
            samples.weights[:] = window.sampled(window.weights)
        counts = np.pad(np.diff(samples.starts).reshape(rows, columns), 1)
        index = np.arange(counts.size).reshape(counts.shape)
        steps = OFFSETS @ (columns + 2, 1)
        if not window.is_spatial:  # a patch is one spectrum, and the empty rim beside it
            steps[:-1] = 1 if columns == 1 else columns + 2
        return cls(
            values.reshape(-1, bands),
            observed.reshape(-1, bands),
            (rows, columns),
            replace(samples, starts=np.r_[0, np.cumsum(counts)]),
            counts.ravel(),
            index[1:-1, 1:-1].reshape(-1, 1) + steps,
            window.places,
            None if window.guide is None else window.guide.reshape(rows * columns, -1),
            window.is_spatial,
        )

    @property
    def inner_counts(self) -> np.ndarray:
        return self.counts[self.members[:, -1]]

    @property
    def dense(self) -> np.ndarray:
        return are_dense(self.inner_counts, self.values.shape[1])

    @cached_property
    def trust(self) -> np.ndarray:
        """Return how far each voxel counts in stages that do not weigh samples, (pixels, bands).

        That is 1 for most samples, less for one that is far noisier than the others of its pixel,
        and 0 in a gap.
        """
        counts, weights = self.inner_counts, self.samples.weights
        if np.all(weights == 1):
            return self.observed
        usual = (
            np.add.reduceat(weights, (counts.cumsum() - counts)[counts > 0]) / counts[counts > 0]
        )
        shares = _TRUSTED_RATIO * weights / np.repeat(usual.astype("f4"), counts[counts > 0])
        if shares.min() >= 1:
            return self.observed
        trust = np.zeros(self.observed.shape, np.float32)
        trust[self.observed] = shares.clip(max=1)
        return trust

    @property
    def relative_noise(self) -> np.ndarray:
        """Return each pixel's noise variance, over that at a weight of one."""
        counts, weights = self.inner_counts, self.samples.weights
        relative = np.ones(len(counts), np.float32)
        if np.any(weights != 1):
            starts = (counts.cumsum() - counts)[counts > 0]
            variances = np.square(self.trust[self.observed], dtype="f4") / weights
            relative[counts > 0] = np.add.reduceat(variances, starts) / counts[counts > 0]
        return relative

    @property
    def inner_samples(self) -> Samples:
        """Return the samples, with starts for the pixels without the rim."""
        return replace(self.samples, starts=np.r_[0, np.cumsum(self.inner_counts)])

    def weighted(self, values: np.ndarray, weights: np.ndarray) -> "Grid":
        """Return the grid with other values and weights in its list of samples."""
        return replace(self, samples=replace(self.samples, values=values, weights=weights))

    def keeping(self, kept: np.ndarray) -> "Grid":
        """Return the grid with only these of its samples."""
        samples, observed = self.samples.keeping(kept), self.observed.copy()
        observed[self.inner_samples.voxels(np.flatnonzero(~kept))] = False
        return replace(self, observed=observed, samples=samples, counts=np.diff(samples.starts))

    def without(self, voxels: np.ndarray) -> "Grid":
        if not voxels.any():
            return self
        return self.keeping(~voxels.reshape(self.observed.shape)[self.observed])

    def rows(self, chosen: np.ndarray) -> "Grid":
        """Return the grid of the rows in this mask, stacked."""
        if chosen.all():
            return self
        values, observed = (
            a.reshape(*self.shape, -1)[chosen] for a in (self.values, self.observed)
        )
        kept = np.repeat(np.repeat(chosen, self.shape[1]), self.inner_counts)
        guide = None if self.guide is None else self.guide.reshape(*self.shape, -1)[chosen]
        grid = Grid.of(Window(values, observed, self.places[chosen], None, guide, self.is_spatial))
        return grid.weighted(self.samples.values[kept], self.samples.weights[kept])

    def bands(self, span: slice) -> "Grid":
        """Return the grid of a run of bands."""
        old = self.samples
        kept = np.flatnonzero((old.bands >= span.start) & (old.bands < span.stop))
        starts, bands = np.searchsorted(kept, old.starts), old.bands[kept] - np.uint32(span.start)
        return replace(
            self,
            values=np.ascontiguousarray(self.values[:, span]),
            observed=np.ascontiguousarray(self.observed[:, span]),
            samples=Samples(starts, bands, old.values[kept], old.weights[kept]),
            counts=np.diff(starts),
        )

    def samples_only(self) -> "Grid":
        """Return the grid without its dense arrays, which EM does not need."""
        return replace(self, values=self.values[:0].copy(), observed=self.observed[:0].copy())

    @property
    def _seams(self) -> np.ndarray:
        """A sample of a large scene is a stack of windows. Return a mask of their last rows."""
        return np.any(np.diff(self.places[:, 0], axis=0) != (1, 0), axis=1)

    @property
    def pieces(self) -> list[slice]:
        """Return the rows of each window in the stack."""
        ends = [0, *np.flatnonzero(self._seams) + 1, self.shape[0]]
        return [slice(*pair) for pair in pairwise(ends)]

    def tilings(self) -> list[np.ndarray]:
        """Return the nine ways to cover the grid with disjoint patches, less the empty patches."""
        seams = self._seams  # no patch may span one
        is_whole = np.repeat(~(np.r_[seams, False] | np.r_[False, seams]), self.shape[1])
        has_data = self.counts[self.members].any(axis=1)
        usable = has_data & is_whole if np.any(has_data & is_whole) else has_data
        row, column = np.indices(self.shape).reshape(2, -1)
        phase = (row + column) % 3 * 3 + row % 3  # consecutive tilings differ along both axes
        tilings = [self.members[usable & (phase == number)] for number in range(9)]
        return [tiling for tiling in tilings if len(tiling)]

    def lattice(self, phase: tuple[int, int]) -> np.ndarray:
        """Return a mask of every fourth pixel. Tiles that overlap agree on it."""
        return np.all(self.places % 2 == phase, axis=2).ravel()

    def extend(self, inner: np.ndarray) -> np.ndarray:
        """Return per-pixel entries for the grid with its rim, which copies its neighbours."""
        index = np.pad(np.arange(len(inner)).reshape(self.shape), 1, mode="edge")
        return inner[index.ravel()]
