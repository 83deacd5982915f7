"""Fit the spectral subspace and the patch mixture together, by EM on disjoint patches."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from ldmm.methods.base import Run
from ldmm.methods.patchgmm.calibration import calibrate, hold_out
from ldmm.methods.patchgmm.grid import PLACES, Grid
from ldmm.methods.patchgmm.mixture import LABEL_RANK, Expectations, Mixture
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.start import first_subspace
from ldmm.methods.patchgmm.subspace import Moments, Subspace

SINGLE_ROUNDS = 13
MIXTURE_ROUNDS = 11
CLOSING_ROUNDS = 3
PATCHES_PER_ROUND = 2400
GROUPS = 12
PATCHES_PER_GROUP = 250  # at least
# Noise over signal above which the loadings are smoothed; on clean data their wiggles are real.
SMOOTH_ABOVE = {False: 0.06, True: 0.008}  # by whether the user asks to denoise
WEAKEST_COMPONENT = 0.1  # signal over noise, summed over an average band's samples


class _Shard:
    """A part of the training data, which offers its tilings in turn."""

    def __init__(self, grid: Grid) -> None:
        self.grid, tilings = grid.samples_only(), grid.tilings()
        self.patches, self.tilings = sum(map(len, tilings)), cycle(tilings)
        self.counts = np.count_nonzero(grid.observed, axis=0)


def _tilings_for(patches: float, shards: list[_Shard]) -> int:
    return int(np.clip(round(PLACES * patches / sum(shard.patches for shard in shards)), 1, PLACES))


@dataclass
class _Fit:
    subspace: Subspace
    mixture: Mixture
    smooth_above: float

    def round(self, shards: list[_Shard], patches: float) -> None:
        """Take one EM step on about so many patches, and at least one tiling of each shard."""
        subspace, mixture = self.subspace, self.mixture
        tilings = _tilings_for(patches, shards)
        found, sums = zip(*(self._expect(shard, tilings) for shard in shards), strict=True)
        is_noisy = bool(np.median(subspace.noise) > self.smooth_above * subspace.signal)
        self.subspace, change = subspace.refit(np.sum(sums, axis=0), smooth=is_noisy)
        self.mixture = mixture.refit(Expectations.joined(found)).mapped(change)

    def _expect(self, shard: _Shard, tilings: int) -> tuple[Expectations, np.ndarray]:
        grid, subspace = shard.grid, self.subspace
        data = coarse = subspace.likelihood(grid)
        if len(self.mixture.shares) > 1:
            coarse = subspace.leading(LABEL_RANK).likelihood(grid)
        moments = Moments.empty(len(grid.counts), subspace.rank)
        seen = self.mixture.expect(data, coarse, list(islice(shard.tilings, tilings)), moments)
        return seen, subspace.band_sums(grid, moments)

    def split(self, shard: _Shard, groups: int, rng: np.random.Generator) -> None:
        tilings = _tilings_for(PATCHES_PER_ROUND, [shard])
        scales = np.sqrt(np.linalg.norm(self.subspace.loadings, axis=0))
        self.mixture = self.mixture.split(self._expect(shard, tilings)[0], groups, scales, rng)

    def prune(self, counts: np.ndarray) -> None:
        """Drop the components that the data does not support, which EM has been shrinking."""
        support = (counts / self.subspace.noise) @ self.subspace.loadings**2 / len(counts)
        rank = 1 + int(np.flatnonzero(support > WEAKEST_COMPONENT).max(initial=0))
        self.subspace, self.mixture = self.subspace.leading(rank), self.mixture.leading(rank)


def learn(
    values: np.ndarray,
    observed: np.ndarray,
    run: Run,
    more: Iterable[tuple[np.ndarray, np.ndarray]] = (),
    *,
    groups: int = GROUPS,
    smooth: bool = True,
) -> Model:
    rng = np.random.default_rng(run.seed)
    others = [shard for part in more if (shard := _Shard(Grid.of(*part))).patches]
    held = np.zeros_like(observed) if run.denoise else hold_out(observed, rng)
    kept = observed & ~held
    subspace, grid = first_subspace(values, kept), Grid.of(values, kept)
    smooth_above = SMOOTH_ABOVE[run.denoise] if smooth else np.inf
    fit = _Fit(subspace, Mixture.smooth_field(subspace.rank), smooth_above)
    shards = [_Shard(grid), *others]
    groups = min(groups, sum(shard.patches for shard in shards) // PATCHES_PER_GROUP)
    steps = SINGLE_ROUNDS + MIXTURE_ROUNDS + CLOSING_ROUNDS + 4

    for number in range(SINGLE_ROUNDS + MIXTURE_ROUNDS):
        if number == SINGLE_ROUNDS and groups > 1:
            fit.split(shards[0], groups, rng)
        fit.round(shards, PATCHES_PER_ROUND / (3 if number < SINGLE_ROUNDS else 1))
        if number >= SINGLE_ROUNDS - 2:
            fit.prune(np.sum([shard.counts for shard in shards], axis=0))
        run.progress((number + 1) / steps)

    model = calibrate(Model(fit.subspace, fit.mixture, run.denoise), grid, values, held, rng)
    del grid
    shards[0] = _Shard(Grid.of(values, observed))
    for number in range(CLOSING_ROUNDS):
        fit.round(shards, PATCHES_PER_ROUND)
        run.progress(1 - (CLOSING_ROUNDS - 1 - number) / steps)
    return replace(model, subspace=fit.subspace, mixture=fit.mixture)
