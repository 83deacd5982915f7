"""One round of EM for the subspace and the mixture, on the weighted samples of some shards."""

from dataclasses import replace

import numpy as np

from ldmm.compute import threads
from ldmm.methods.patchgmm.grid import PLACES, Grid
from ldmm.methods.patchgmm.inference.start import first_subspace
from ldmm.methods.patchgmm.prior.detail import is_dense
from ldmm.methods.patchgmm.prior.mixture import FEW_PATCHES, LABEL_RANK, Expectations, Mixture
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Moments
from ldmm.methods.patchgmm.regime import Effort

# A group's covariance has up to 144 rows and needs more patches than that. One Gaussian has them
# from a smaller round.
PATCHES_PER_ROUND = 2400
MOST_TILINGS = 3  # in a round: on a small scene, more only show the same samples again
# Noise over signal above which the misfit is noise, and not detail. Only then are the loadings
# smoothed, and gaps filled with photon noise in mind.
NOISY_ABOVE = 0.06
NOISY_ABOVE_IF_DENOISING = 0.008
# A component is dropped if its signal over noise, summed over an average band's samples, is less.
WEAKEST_COMPONENT = 0.1
# Labelling costs in proportion to the groups, and more pay only on a large scene: it gets one for
# so many patches of a tiling.
GROUPS, MOST_GROUPS, PATCHES_PER_EXTRA_GROUP = 12, 24, 180
PATCHES_PER_GROUP = 250  # at least, or its covariance is mostly chance
# On a small scene the groups would learn the noise by heart, and leave none to remove. So the
# noise keeps the level that one Gaussian gave it, or this share if sparse samples gave it.
NOISE_KEPT = 0.9


class _Shard:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.tilings = grid.samples_only(), grid.tilings()
        self.patches = sum(map(len, self.tilings))


class EM:
    """The first shard alone gives the start and the split."""

    def __init__(self, denoise: bool, effort: Effort) -> None:
        self._noisy_above = NOISY_ABOVE_IF_DENOISING if denoise else NOISY_ABOVE
        self._denoise, self.effort, self._turn = denoise, effort, 0  # the tilings take turns
        self._shards: list[_Shard] = []
        self._buffers: tuple[Likelihood, Moments] | None = None
        self.quanta: np.ndarray | float = 0.0  # each band's step between values

    def take(self, grids: list[Grid], start: bool) -> None:
        if start:
            self._start(grids[0])
        first, *others = map(_Shard, grids)
        self._shards = [first, *(shard for shard in others if shard.patches)]

    def replace_first(self, grid: Grid) -> None:
        self._shards[0], self._turn = _Shard(grid), 0

    def release(self) -> None:
        """Free the samples, to make room for those that will replace them."""
        self._shards, self._buffers = [], None

    def _start(self, grid: Grid) -> None:
        shape = (*grid.shape, -1)
        self._is_sparse = bool(2 * is_dense(grid).sum() < np.count_nonzero(grid.counts))
        is_noisy = self._denoise or not np.all(grid.samples.weights == 1)
        self.subspace = first_subspace(
            grid.values.reshape(shape), grid.observed.reshape(shape), is_noisy, self.effort.rank
        )
        self._least_noise = np.zeros_like(self.subspace.noise)
        self.mixture, self.rounds = Mixture.smooth_field(self.subspace.rank), 0

    @property
    def is_noisy(self) -> bool:
        return bool(np.median(self.subspace.noise) > self._noisy_above * self.subspace.signal)

    @property
    def is_easy(self) -> bool:
        """Tell whether the work is to fill gaps among dense samples that are taken as they are."""
        return not (self._is_sparse or self._denoise)

    @property
    def misfit_is_noise(self) -> bool:
        """Else it is detail, which the user wants kept."""
        return self._denoise or self.is_noisy

    def round(self, patches: int) -> None:
        """Take one EM step on about so many patches, or one tiling if there are groups to fit."""
        expected, sums = self._e_step(self._shards, patches)
        self._band_weights, self.rounds = sums[:, -1, 0], self.rounds + 1
        smooth = self.effort.smooths and self.is_noisy
        refitted = threads.begin(lambda: self.subspace.m_step(sums, smooth))
        mixture = self.mixture.m_step(expected, twice=self._is_sparse)
        subspace, change = refitted()
        # By Laplace's rule, a count that n samples have not shown comes once in n + 2.
        least = np.maximum(self.quanta**2 / (sums[:, -1, 3] + 2), self._least_noise)
        self.subspace = replace(subspace, noise=np.maximum(subspace.noise, least))
        self.mixture = mixture.mapped(change)
        if sum(map(len, expected.means)) < FEW_PATCHES:
            self.mixture = self.mixture.bounded()

    def _e_step(self, shards: list[_Shard], patches: int) -> tuple[Expectations, np.ndarray]:
        share = patches / sum(shard.patches for shard in shards)
        count = int(np.clip(round(PLACES * share), 1, MOST_TILINGS))
        is_single = len(self.mixture.weights) == 1
        step = 2 if is_single and 2 * PLACES * share <= 1 else 1  # every other patch will do
        turns = range(self._turn, self._turn + count)
        subspace, self._turn, parts, sums = self.subspace, turns.stop, [], []
        for shard in shards:
            tilings = [shard.tilings[turn % len(shard.tilings)] for turn in turns]
            tilings = [tiling[turns[0] % step :: step] for tiling in tilings]
            data, moments = self._buffers_for(len(shard.grid.counts))
            coarse = subspace.likelihood(shard.grid, np.concatenate(tilings), out=data)
            if not is_single:
                coarse = subspace.leading(LABEL_RANK).likelihood(shard.grid)
            parts.append(self.mixture.e_step(data, coarse, tilings, moments))
            sums.append(subspace.band_sums(shard.grid, moments))
            del data, coarse, moments
        return Expectations.joined(parts), np.sum(sums, axis=0)

    def _buffers_for(self, pixels: int) -> tuple[Likelihood, Moments]:
        """Use the last round's memory if it fits: fresh pages would cost a tenth of the time."""
        rank = self.subspace.rank
        if self._buffers and self._buffers[0].precision.shape[:2] == (pixels, rank):
            self._buffers[1].clear()
        else:
            self._buffers = None  # freed first
            self._buffers = Likelihood.empty(pixels, rank), Moments.empty(pixels, rank)
        return self._buffers

    def split(self, rng: np.random.Generator) -> None:
        """Turn the one Gaussian into a mixture, of fewer groups if there are few patches."""
        patches = sum(shard.patches for shard in self._shards)
        wanted = patches // PLACES // PATCHES_PER_EXTRA_GROUP
        groups = self.effort.groups or int(np.clip(wanted, GROUPS, MOST_GROUPS))
        if self._denoise:
            self._least_noise = self.subspace.noise * (NOISE_KEPT if self._is_sparse else 1)
        if (groups := min(groups, patches // PATCHES_PER_GROUP)) > 1:
            expected, _ = self._e_step(self._shards[:1], PATCHES_PER_ROUND)
            scales = np.sqrt(np.linalg.norm(self.subspace.loadings, axis=0))
            self.mixture = self.mixture.split(expected, groups, scales, rng)

    def prune(self) -> None:
        """Drop the components that the data does not support, which EM has been shrinking."""
        subspace = self.subspace
        support = (self._band_weights / subspace.noise) @ subspace.loadings**2 / len(subspace.noise)
        rank = 1 + int(np.flatnonzero(support > WEAKEST_COMPONENT).max(initial=0))
        self.subspace, self.mixture = subspace.leading(rank), self.mixture.leading(rank)
