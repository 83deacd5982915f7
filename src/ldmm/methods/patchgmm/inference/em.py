"""EM for the subspace and the mixture, on the weighted samples of some shards.

    E step: each patch's posterior over its (PLACES·rank,) scores, under its group's Gaussian
    M step: each band's mean, loadings and noise; each group's weight, mean and covariance

The objective is the variational free energy, an upper bound on −log p, in nats to a sample. EM's
own steps lower it, but slowly, so longer ones are taken for as long as they lower it too.
"""

from dataclasses import replace

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Progress, silent
from ldmm.methods.patchgmm.grid import PLACES, Grid
from ldmm.methods.patchgmm.inference.start import first_subspace
from ldmm.methods.patchgmm.prior.mixture import LABEL_RANK, Expectations, Mixture
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Moments, Subspace
from ldmm.methods.patchgmm.regime import Regime

# One Gaussian settles the subspace cheaply, before the mixture splits it.
_SINGLE_ROUNDS = 6
_MOST_ROUNDS = 22  # of either kind, while the objective still moves
# A scene that needs all the components is held back by the subspace, and gains nothing from more
# rounds of the mixture. One of low rank does gain, and its rounds are cheap.
_MIXTURE_RANKS, _MIXTURE_ROUNDS = (10, 16), (18, 9)
# Rounds see different patches, which moves the objective by about the first figure. A rise of the
# second is a step that was too long.
_SETTLED, _OVERSHOT = 0.04, 0.5
# A group's covariance has up to 144 rows and needs more patches than that. One Gaussian has them
# from a smaller round.
_PATCHES_PER_ROUND, _PATCHES_PER_SINGLE_ROUND = 2400, 1000
_MOST_TILINGS = 3  # in a round: on a small scene, more only show the same samples again
_WEAKEST_COMPONENT = 0.1  # see `_rank_above`
# A scene gets this many groups, or one for each so many patches if that is more. But a group with
# fewer than the last figure would have a covariance that is mostly chance.
_GROUPS, _PATCHES_PER_EXTRA_GROUP, _PATCHES_PER_GROUP = 12, 1620, 250


class _Shard:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.tilings = grid.samples_only(), grid.tilings()
        self.patches = sum(map(len, self.tilings))


class EM:
    """The first shard alone gives the start and the split."""

    def __init__(self, regime: Regime) -> None:
        self.regime, self._turn = regime, 0  # the tilings take turns
        self.quanta: np.ndarray | float = 0.0  # each band's step between values
        self.known_noise: np.ndarray | float = 0.0  # a variance that it cannot be under
        self._shards: list[_Shard] = []
        self._buffers: tuple[Likelihood, Moments] | None = None

    def start(self, grid: Grid) -> None:
        is_noisy = self.regime.expects_noise or not np.all(grid.samples.weights == 1)
        self.subspace = first_subspace(grid, is_noisy, self.regime.effort.rank)
        self.subspace = replace(
            self.subspace, noise_variance=np.maximum(self.subspace.noise_variance, self.known_noise)
        )
        self.mixture = Mixture.smooth_field(self.subspace.rank)
        self._least_noise = np.zeros_like(self.subspace.noise_variance)
        self.objectives: list[float] = []
        self._accelerates = True

    def resume(self, subspace: Subspace, mixture: Mixture) -> None:
        """Start from a model that was learnt before. When denoising, its noise is a floor."""
        self.subspace, self.mixture, self.objectives, self._accelerates = (
            subspace,
            mixture,
            [],
            True,
        )
        self._least_noise = subspace.noise_variance * self.regime.denoise

    def take(self, grids: list[Grid]) -> None:
        first, *others = map(_Shard, grids)
        self._shards = [first, *(shard for shard in others if shard.patches)]
        self._best = np.inf, self.subspace, self.mixture  # other samples have another objective

    def release(self) -> None:
        """Free the samples, to make room for those that will replace them."""
        self._shards, self._buffers = [], None

    @property
    def converged(self) -> bool:
        """Tell whether the objective has stopped moving, but for the scatter between rounds."""
        last = self.objectives[-3:]
        return bool(len(last) == 3 and abs(last[0] - last[-1]) < 2 * _SETTLED)

    def fit(self, rng: np.random.Generator, progress: Progress = silent) -> None:
        """Fit one Gaussian, split it into groups, and fit those."""
        while len(self.objectives) < (_SINGLE_ROUNDS if self.converged else _MOST_ROUNDS):
            self.round()
        self._prune()
        self._split(rng)
        for number in range(_MOST_ROUNDS):
            usual = float(np.interp(self.subspace.rank, _MIXTURE_RANKS, _MIXTURE_ROUNDS))
            rounds = min(self.regime.effort.rounds_share * usual, max(_MIXTURE_ROUNDS))
            if number >= rounds and self.converged:
                break
            self.round()
            self._prune()
            progress((number + 1) / _MOST_ROUNDS)
        self._shards, self._buffers = self._shards[1:], None  # `close` brings the first anew

    def close(self, first: Grid, rng: np.random.Generator, anew: bool) -> None:
        """Take the first shard with its held-out samples, for the last rounds or a whole fit."""
        if anew:
            self.start(first)
        grids = [first, *(shard.grid for shard in self._shards)]
        self.take(grids)
        if anew:  # a wide gap is filled from directions that the objective hardly feels
            for _ in range(_MOST_ROUNDS):
                self.round()
            self.fit(rng)
            self.take(grids)
        self.round()
        self.round(is_last=True)
        self.release()

    def round(self, is_last: bool = False) -> None:
        """Take one step, or go back to the best state so far if the last one overshot."""
        is_single = len(self.mixture.weights) == 1
        patches = _PATCHES_PER_SINGLE_ROUND if is_single else _PATCHES_PER_ROUND
        expected, sums, tilings = self._e_step(self._shards, patches)
        energy = self.subspace.misfit(sums) + self.mixture.divergence(expected) / tilings
        counts = sums[:, -1, 3]
        self.objectives.append(objective := energy / (2 * counts.sum()))
        if not objective < self._best[0] + (_OVERSHOT if self._accelerates else np.inf):
            self._accelerates, (_, self.subspace, self.mixture) = False, self._best
            return
        if objective < self._best[0] and len(self.objectives) > 1:  # the start knows no floor
            self._best = objective, self.subspace, self.mixture

        smooth = self.regime.effort.smooths and self.regime.denoise
        is_long = self._accelerates and not is_last  # no round could take the last step back
        refitted = threads.begin(
            lambda: self.subspace.m_step(sums, smooth, is_long, self.regime.seams)
        )
        mixture = self.mixture.m_step(expected, twice=is_long and not self.regime.dense)
        subspace, change = refitted()
        # By Laplace's rule, what n samples have not shown comes once in n + 2: one count, or the
        # misfit that other bands show. So an empty band is not known exactly.
        unseen = (self.quanta**2 + subspace.noise_variance.mean()) / (counts + 2)
        noise = np.maximum(subspace.noise_variance, np.maximum(unseen, self._least_noise))
        noise = np.maximum(noise, self.known_noise)
        self.subspace = replace(subspace, noise_variance=noise)
        self.mixture, self._band_weights = mixture.mapped(change), sums[:, -1, 0]

    def _e_step(self, shards: list[_Shard], patches: int) -> tuple[Expectations, np.ndarray, int]:
        """Return the patches' and the bands' statistics, and the number of tilings they are of."""
        share = PLACES * patches / sum(shard.patches for shard in shards)
        count = int(np.clip(round(share), 1, _MOST_TILINGS))
        is_single = len(self.mixture.weights) == 1
        step = 2 if is_single and 2 * share <= 1 else 1  # every other patch will do
        turns = range(self._turn, self._turn + count)
        subspace, self._turn, parts, sums = self.subspace, turns.stop, [], []
        for shard in shards:
            tilings = [shard.tilings[turn % len(shard.tilings)] for turn in turns]
            tilings = [tiling[turns[0] % step :: step] for tiling in tilings]
            data, moments = self._buffers_for(len(shard.grid.counts))
            pixels = np.concatenate(tilings)
            coarse = subspace.likelihood(shard.grid, pixels, out=data)
            if not is_single:
                coarse = subspace.leading(LABEL_RANK).likelihood(shard.grid, pixels)
            parts.append(self.mixture.e_step(data, coarse, tilings, moments))
            sums.append(subspace.band_sums(shard.grid, moments))
            del data, coarse, moments
        return Expectations.joined(parts), np.sum(sums, axis=0), count

    def _buffers_for(self, pixels: int) -> tuple[Likelihood, Moments]:
        """Use the last round's memory if it fits: fresh pages would cost a tenth of the time."""
        rank = self.subspace.rank
        if self._buffers and self._buffers[0].precision.shape[:2] == (pixels, rank):
            self._buffers[1].clear()
        else:
            self._buffers = None  # freed first
            self._buffers = Likelihood.empty(pixels, rank), Moments.empty(pixels, rank)
        return self._buffers

    def _split(self, rng: np.random.Generator) -> None:
        """Turn the one Gaussian into a mixture, of fewer groups if there are few patches."""
        patches = sum(shard.patches for shard in self._shards)
        wanted = max(_GROUPS, patches // _PATCHES_PER_EXTRA_GROUP)
        groups = min(wanted, self.regime.effort.groups, patches // _PATCHES_PER_GROUP)
        # On a small scene the groups would learn the noise by heart, and leave none to remove.
        self._least_noise = self.subspace.noise_variance * self.regime.denoise
        if groups > 1:
            expected = self._e_step(self._shards[:1], _PATCHES_PER_ROUND)[0]
            scales = np.sqrt(np.linalg.norm(self.subspace.loadings, axis=0))
            self.mixture = self.mixture.split(expected, groups, scales, rng)
        self._best = np.inf, self.subspace, self.mixture

    @property
    def rank(self) -> int:
        """Count the components that are clearly stronger than those that noise would give."""
        return self._rank_above(2 * np.sqrt(self._band_weights.mean() / len(self._band_weights)))

    def _rank_above(self, least: float) -> int:
        """Count the components up to the last whose signal over noise, in a band, sums to this."""
        subspace = self.subspace
        weights = self._band_weights / subspace.noise_variance / len(subspace.mean)
        return 1 + int(np.flatnonzero(weights @ subspace.loadings**2 > least).max(initial=0))

    def _prune(self) -> None:
        """Drop the components that the data does not support, which EM has been shrinking."""
        rank = self._rank_above(_WEAKEST_COMPONENT)
        self.subspace, self.mixture = self.subspace.leading(rank), self.mixture.leading(rank)
