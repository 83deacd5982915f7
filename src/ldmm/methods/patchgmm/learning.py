"""Fit the spectral subspace and the patch mixture together, by EM on disjoint patches.

E step: each patch's posterior over its (PLACES·rank,) scores, under its group's Gaussian
M step: each band's mean, loadings and noise; each group's weight, mean and covariance
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from ldmm.methods.base import Run
from ldmm.methods.patchgmm import tuning
from ldmm.methods.patchgmm.calibration import calibrate, hold_out
from ldmm.methods.patchgmm.grid import PLACES, Grid
from ldmm.methods.patchgmm.mixture import Expectations, Mixture
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.start import first_subspace
from ldmm.methods.patchgmm.subspace import Moments, Subspace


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
        found, sums = zip(*(self._e_step(shard, tilings) for shard in shards), strict=True)
        is_noisy = bool(np.median(subspace.noise) > self.smooth_above * subspace.signal)
        self.subspace, change = subspace.m_step(np.sum(sums, axis=0), smooth=is_noisy)
        self.mixture = mixture.m_step(Expectations.joined(found)).mapped(change)

    def _e_step(self, shard: _Shard, tilings: int) -> tuple[Expectations, np.ndarray]:
        grid, subspace = shard.grid, self.subspace
        data = coarse = subspace.likelihood(grid)
        if len(self.mixture.weights) > 1:
            coarse = subspace.leading(tuning.LABEL_RANK).likelihood(grid)
        moments = Moments.empty(len(grid.counts), subspace.rank)
        expected = self.mixture.e_step(data, coarse, list(islice(shard.tilings, tilings)), moments)
        return expected, subspace.band_sums(grid, moments)

    def split(self, shard: _Shard, groups: int, rng: np.random.Generator) -> None:
        tilings = _tilings_for(tuning.PATCHES_PER_ROUND, [shard])
        scales = np.sqrt(np.linalg.norm(self.subspace.loadings, axis=0))
        self.mixture = self.mixture.split(self._e_step(shard, tilings)[0], groups, scales, rng)

    def prune(self, counts: np.ndarray) -> None:
        """Drop the components that the data does not support, which EM has been shrinking."""
        support = (counts / self.subspace.noise) @ self.subspace.loadings**2 / len(counts)
        rank = 1 + int(np.flatnonzero(support > tuning.WEAKEST_COMPONENT).max(initial=0))
        self.subspace, self.mixture = self.subspace.leading(rank), self.mixture.leading(rank)


def learn(
    values: np.ndarray,
    observed: np.ndarray,
    run: Run,
    more: Iterable[tuple[np.ndarray, np.ndarray]] = (),
    *,
    groups: int = tuning.GROUPS,
    smooth: bool = True,
) -> Model:
    rng = np.random.default_rng(run.seed)
    others = [shard for part in more if (shard := _Shard(Grid.of(*part))).patches]
    held = np.zeros_like(observed) if run.denoise else hold_out(observed, rng)
    kept = observed & ~held
    subspace, grid = first_subspace(values, kept), Grid.of(values, kept)
    smooth_above = tuning.SMOOTH_ABOVE_IF_DENOISING if run.denoise else tuning.SMOOTH_ABOVE
    fit = _Fit(subspace, Mixture.smooth_field(subspace.rank), smooth_above if smooth else np.inf)
    shards = [_Shard(grid), *others]
    groups = min(groups, sum(shard.patches for shard in shards) // tuning.PATCHES_PER_GROUP)
    steps = tuning.SINGLE_ROUNDS + tuning.MIXTURE_ROUNDS + tuning.CLOSING_ROUNDS + 4

    for number in range(tuning.SINGLE_ROUNDS + tuning.MIXTURE_ROUNDS):
        if number == tuning.SINGLE_ROUNDS and groups > 1:
            fit.split(shards[0], groups, rng)
        fit.round(
            shards,
            tuning.PATCHES_PER_SINGLE_ROUND
            if number < tuning.SINGLE_ROUNDS
            else tuning.PATCHES_PER_ROUND,
        )
        if number >= tuning.SINGLE_ROUNDS - 2:
            fit.prune(np.sum([shard.counts for shard in shards], axis=0))
        run.progress((number + 1) / steps)

    model = calibrate(Model(fit.subspace, fit.mixture, run.denoise), grid, values, held, rng)
    del grid
    shards[0] = _Shard(Grid.of(values, observed))
    for number in range(tuning.CLOSING_ROUNDS):
        fit.round(shards, tuning.PATCHES_PER_ROUND)
        run.progress(1 - (tuning.CLOSING_ROUNDS - 1 - number) / steps)
    return replace(model, subspace=fit.subspace, mixture=fit.mixture)
