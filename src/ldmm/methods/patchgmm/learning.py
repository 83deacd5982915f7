"""Fit the spectral subspace, the patch mixture and the faults together, by EM on disjoint patches.

    E step: each patch's posterior over its (PLACES·rank,) scores, under its group's Gaussian
    M step: each band's mean, loadings and noise; each group's weight, mean and covariance

Every few rounds the faults are refitted too, which gives each sample a new weight and correction.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ldmm.methods.base import Fault, Progress, Run, Training, Window, part
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference.em import EM, PATCHES_PER_ROUND
from ldmm.methods.patchgmm.instrument import search
from ldmm.methods.patchgmm.instrument.examiner import Examiner
from ldmm.methods.patchgmm.instrument.laws import Instrument
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.regime import FULL, Effort
from ldmm.methods.patchgmm.validation.calibration import calibrate, hold_out, trial_rows

# One Gaussian settles the subspace cheaply, before the mixture splits it.
SINGLE_ROUNDS = 6
# A scene that needs all the components is held back by the subspace, and gains nothing from more
# rounds of the mixture. One of low rank does gain, and its rounds are cheap.
MIXTURE_RANKS, MIXTURE_ROUNDS = (10, 16), (18, 9)
# Gaps among dense, clean samples need a better subspace, and little of the mixture.
DENSE_SINGLE_ROUNDS, DENSE_MIXTURE_ROUNDS = 20, 4
CLOSING_ROUNDS = 2  # with the held-out samples back in
PATCHES_PER_SINGLE_ROUND = 1000
# Three rounds give a subspace that predicts well enough to show a fault. A later search sees what
# the faults found earlier had hidden, and a fourth gains nothing.
ROUNDS_PER_SEARCH, MOST_SEARCHES, RESTARTS = 3, 3, 2

Cleaner = Callable[[Window], Grid]


class _Feeder:
    """Gives EM the shards' samples as the faults weigh them, less those that are held out."""

    def __init__(self, em: EM, training: Training, run: Run, rng: np.random.Generator) -> None:
        self.em, self.training, self.sample = em, training, training.shards[0]()
        observed = self.sample.observed
        self.rows, self.held = trial_rows(observed), np.zeros_like(observed)
        if not run.denoise:
            self.held[self.rows] = hold_out(observed[self.rows], rng)

    def feed(self, clean: Cleaner, first: Grid | None = None, *, start: bool = False) -> Grid:
        """Return the first shard with its held-out samples. It may be given, already cleaned."""
        self.em.release()
        others = [clean(load()).samples_only() for load in self.training.shards[1:]]
        first = first or clean(self.sample)
        self.em.take([first.without(self.held), *others], start)
        return first

    def kept_by(self, clean: Cleaner, first: Grid | None = None, *, start: bool) -> np.ndarray:
        """Feed EM, and return which of the first shard's samples are kept."""
        kept = self.feed(clean, first, start=start).observed
        return kept[self.sample.observed.reshape(kept.shape)]


def learn(training: Training, run: Run, effort: Effort = FULL) -> Model:
    rng, em = np.random.default_rng(run.seed), EM(run.denoise, effort)
    feeder, faults = _Feeder(em, training, run, rng), None
    if run.find_faults:
        faults = _find_faults(feeder, replace(run, progress=part(run.progress, 0, 0.2)))
    else:
        feeder.feed(Grid.of, start=True)

    _fit_mixture(em, training.is_whole, rng, part(run.progress, 0.2, 0.85))

    em.release()
    examiner = spikes = None
    if faults is None:
        grid = feeder.feed(Grid.of)
    else:
        examiner, found = search.examine_afresh(faults, em, feeder.sample)
        grid = feeder.feed(partial(_examined, examiner), found.corrected.cleaned())
        spikes = np.flatnonzero(found.corrected.flags == Fault.SPIKE)
        del found
    rows, unadapted = feeder.rows, replace(effort, local_rounds=0)
    model = Model(em.subspace, em.mixture, run.denoise, examiner, effort=unadapted)
    model = calibrate(model, grid if run.denoise else grid.rows(rows), feeder.held[rows], rng)
    em.replace_first(grid)
    for _ in range(CLOSING_ROUNDS):
        em.round(PATCHES_PER_ROUND)
    run.progress(1)
    model = replace(model, subspace=em.subspace, mixture=em.mixture)
    return replace(model, spikes=spikes) if training.is_whole else replace(model, effort=effort)


def _fit_mixture(em: EM, is_whole: bool, rng: np.random.Generator, progress: Progress) -> None:
    """A large scene takes the most rounds, since its tiles cost far more than its sample."""
    effort, most = em.effort, max(MIXTURE_ROUNDS)
    while em.rounds < (DENSE_SINGLE_ROUNDS if em.is_easy else SINGLE_ROUNDS):
        em.round(PATCHES_PER_SINGLE_ROUND)
    em.prune()
    em.split(rng)
    for number in range(most):
        by_rank = np.interp(em.subspace.rank, MIXTURE_RANKS, MIXTURE_ROUNDS)
        rounds = DENSE_MIXTURE_ROUNDS if em.is_easy else by_rank if is_whole else most
        if number < effort.rounds_share * rounds:
            em.round(PATCHES_PER_ROUND)
            em.prune()
            progress((number + 1) / most)


def _examined(examiner: Examiner, window: Window) -> Grid:
    return examiner.examine(window).corrected.cleaned()


def _find_faults(feeder: _Feeder, run: Run) -> Instrument:
    """Run EM's first rounds in turn with the faults' refits, until these change nothing."""
    em, training = feeder.em, feeder.training
    faults = search.first_faults(training, feeder.sample)
    em.quanta = faults.levels.quanta
    kept = feeder.kept_by(faults.screen, start=True)
    for number in range(MOST_SEARCHES):
        for _ in range(ROUNDS_PER_SEARCH):
            em.round(PATCHES_PER_SINGLE_ROUND)
        before, is_early = faults, number < RESTARTS
        if not before.is_plain:
            em.release()
        examiner, found = search.examine_afresh(before, em, feeder.sample)
        faults = search.refit_voxel_faults(examiner, found, em.misfit_is_noise)
        spikes_matter = search.would_change_noise(found, kept)
        are_rare = np.mean(found.corrected.flags == Fault.SPIKE) < em.effort.rare_spikes
        whole = found if training.is_whole else None
        del found
        if is_early or before.has_stripes:
            families = search.refit_stripes(examiner, training, whole, run.denoise, is_early)
            faults = replace(faults, families=families)
        only_spikes = before.is_plain and faults.is_plain
        if only_spikes and not spikes_matter:
            break
        usual = em.subspace.mean, examiner.noise
        is_mild = number > 0 and before.is_mild(*usual) and faults.is_mild(*usual)
        is_settled = is_mild or bool(only_spikes and are_rare)
        cleaned = whole.corrected.cleaned() if whole and (only_spikes or is_settled) else None
        del whole
        # Components that have learnt a fault never unlearn it, so EM starts anew.
        clean = partial(_examined, replace(examiner, faults=faults))
        kept = feeder.kept_by(clean, cleaned, start=is_early and not is_settled)
        del cleaned
        if is_settled:
            break
        run.progress((number + 1) / MOST_SEARCHES)
    return faults
