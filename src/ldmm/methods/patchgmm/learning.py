"""Fit the spectral subspace and the patch mixture together, by EM on disjoint patches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from ldmm.methods.base import Run
from ldmm.methods.patchgmm.calibration import calibrate, hold_out
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.mixture import LABEL_RANK, Mixture
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.start import first_subspace
from ldmm.methods.patchgmm.subspace import Moments, Subspace

SINGLE_ROUNDS = 14
MIXTURE_ROUNDS = 11
CLOSING_ROUNDS = 3
PATCHES_PER_ROUND = 2400
GROUPS = 12
PATCHES_PER_GROUP = 250  # at least
# Noise over signal above which the loadings are smoothed; on clean data their wiggles are real.
SMOOTH_ABOVE = {False: 0.06, True: 0.008}  # by whether the user asks to denoise
WEAKEST_COMPONENT = 0.1  # signal over noise, summed over an average band's samples


@dataclass
class _Fit:
    grid: Grid
    subspace: Subspace
    mixture: Mixture
    tilings: Iterator[np.ndarray]
    smooth_above: float

    def round(self, tilings: int, groups: int = 0, rng: np.random.Generator | None = None) -> None:
        """Take one EM step, and split the single group into `groups` if asked."""
        grid, subspace, mixture = self.grid, self.subspace, self.mixture
        data = coarse = subspace.likelihood(grid)
        if len(mixture.shares) > 1:
            coarse = subspace.leading(LABEL_RANK).likelihood(grid)
        moments = Moments.empty(len(grid.counts), subspace.rank)
        seen = mixture.expect(data, coarse, list(islice(self.tilings, tilings)), moments)
        mixture = mixture.refit(seen)
        if groups > 1 and rng is not None:
            scales = np.sqrt(np.linalg.norm(subspace.loadings, axis=0))
            mixture = mixture.split(seen, groups, scales, rng)
        is_noisy = bool(np.median(subspace.noise) > self.smooth_above * subspace.signal)
        self.subspace, change = subspace.refit(grid, moments, smooth=is_noisy)
        self.mixture = mixture.mapped(change)

    def prune(self, counts: np.ndarray) -> None:
        """Drop the components that the data does not support, which EM has been shrinking."""
        support = (counts / self.subspace.noise) @ self.subspace.loadings**2 / len(counts)
        rank = 1 + int(np.flatnonzero(support > WEAKEST_COMPONENT).max(initial=0))
        self.subspace, self.mixture = self.subspace.leading(rank), self.mixture.leading(rank)


def learn(
    values: np.ndarray, observed: np.ndarray, run: Run, *, groups: int = GROUPS, smooth: bool = True
) -> Model:
    rng = np.random.default_rng(run.seed)
    held = np.zeros_like(observed) if run.denoise else hold_out(observed, rng)
    kept = observed & ~held
    subspace, grid = first_subspace(values, kept), Grid.of(values, kept)
    tilings, counts = grid.tilings(), np.count_nonzero(kept, axis=(0, 1))
    smooth_above = SMOOTH_ABOVE[run.denoise] if smooth else np.inf
    fit = _Fit(grid, subspace, Mixture.smooth_field(subspace.rank), cycle(tilings), smooth_above)
    patches = sum(map(len, tilings))
    several = int(np.clip(round(PATCHES_PER_ROUND * len(tilings) / patches), 1, len(tilings)))
    few = -(-several // 3)
    steps = SINGLE_ROUNDS + MIXTURE_ROUNDS + CLOSING_ROUNDS + 4

    for number in range(SINGLE_ROUNDS + MIXTURE_ROUNDS):
        if number == SINGLE_ROUNDS - 1:
            fit.round(several, min(groups, patches // PATCHES_PER_GROUP), rng)
        else:
            fit.round(few if number < SINGLE_ROUNDS else several)
        if number >= SINGLE_ROUNDS - 2:
            fit.prune(counts)
        run.progress((number + 1) / steps)

    model = calibrate(Model(fit.subspace, fit.mixture, run.denoise), grid, values, held, rng)
    del grid
    fit.grid = Grid.of(values, observed)
    fit.tilings = cycle(fit.grid.tilings())
    for number in range(CLOSING_ROUNDS):
        fit.round(several)
        run.progress(1 - (CLOSING_ROUNDS - 1 - number) / steps)
    return replace(model, subspace=fit.subspace, mixture=fit.mixture)
