"""Learn the model: the instrument and the patch prior together, then the blend and its bars."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ldmm.methods.base import Findings, Run, Training, Window, part
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference.em import EM
from ldmm.methods.patchgmm.instrument import search
from ldmm.methods.patchgmm.instrument.examiner import Examiner
from ldmm.methods.patchgmm.instrument.laws import Instrument
from ldmm.methods.patchgmm.instrument.noise import NoiseLaw
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.regime import FULL, Effort, Regime
from ldmm.methods.patchgmm.validation.blend import Blend
from ldmm.methods.patchgmm.validation.error_bars import ErrorBars
from ldmm.methods.patchgmm.validation.held_out import HeldOut
from ldmm.methods.patchgmm.validation.trial import Trial

# Three rounds give a subspace that predicts well enough to show a fault. A later search sees what
# the faults found earlier had hidden, and a fourth gains nothing.
_ROUNDS_PER_SEARCH, _MOST_SEARCHES = 3, 3


class _Feeder:
    """Gives EM the shards' samples as the instrument weighs them, less those that are held out."""

    def __init__(self, training: Training, em: EM, sample: Window, held: HeldOut) -> None:
        self.training, self.em, self.sample, self.held = training, em, sample, held

    def feed(self, clean: Callable[[Window], Grid], first: Grid | None, start: bool) -> np.ndarray:
        """Return which of the first shard's samples are kept. It may be given, already cleaned."""
        self.em.release()
        others = [clean(load()).samples_only() for load in self.training.shards[1:]]
        first = first or clean(self.sample)
        if start:  # with the held-out samples, whose gaps the start would turn into components
            self.em.start(first)
        self.em.take([first.without(self.held.voxels), *others])
        return first.observed[self.sample.observed.reshape(first.observed.shape)]


def learn(training: Training, run: Run, effort: Effort = FULL) -> Model:
    sample, rng = training.shards[0](), np.random.default_rng(run.seed)
    effort = effort.suited_to(sample, training.is_whole)
    if effort.screens and training.digest:
        training = replace(training, shards=training.digest.shards)
    regime = Regime.of(sample.observed, run, effort)
    em, held = EM(regime), HeldOut.of(sample.observed, run.denoise, rng)
    feeder, faults, examiner = _Feeder(training, em, sample, held), None, None
    if run.find_faults:
        faults = _find_faults(feeder, run)
    else:
        feeder.feed(Grid.of, None, start=True)
    noise = faults.noise if faults else NoiseLaw()
    if run.noise_variance is not None:
        while len(em.objectives) < _ROUNDS_PER_SEARCH:
            em.round()
        noise = noise.declaring(run.noise_variance, em.subspace.noise_variance)
    em.known_noise = noise.least_variance
    em.fit(rng, part(run.progress, 0.2, 0.7))

    if faults is None:
        grid, may_judge = Grid.of(sample), sample.observed
    else:
        examiner, found = search.examine_afresh(faults, em, sample)
        grid, may_judge = examiner.cleaned(found), found.may_judge()
        del found
    # The sample is what the mixture was learnt from, so only tiles need to adapt it.
    unadapted = replace(regime, effort=replace(effort, local_rounds=0))
    rows, judges = held.trial(grid, may_judge, noise.texture.reach, rng)
    peak = float(np.ptp(grid.samples.values)) if grid.observed.any() else 1.0
    draft = Patches(em.subspace, em.mixture, unadapted, peak, noise).draft(rows)
    is_noisy = run.denoise or em.subspace.rank < min(effort.rank, rows.values.shape[1] // 2)
    trial = Trial(regime, rows, draft, *judges, is_noisy, rng, noise)
    blend = Blend.fit(trial, part(run.progress, 0.7, 1))
    findings = Findings(
        np.sqrt(draft.noise_variance / noise.texture.power),
        blend.rank or em.rank,
        noise.traits,
        faults.patterns.striped_bands if faults else {},
        blend.misfit(trial),
        faults.patterns.undecided if faults else (),
        noise.contradiction(
            run.noise_variance, draft.noise_variance, regime.denoise, sample.weights is not None
        ),
        blend.guide_share,
    )
    converged = em.converged or blend.replaces_first_draft
    bars = ErrorBars.fit(trial, fits=not findings.misfit and (converged or not run.denoise))
    del trial, rows, draft

    em.close(grid, rng, anew=held.is_much)
    regime = unadapted if training.is_whole else regime
    patches = Patches(em.subspace, em.mixture, regime, peak, noise)
    if held.is_much or blend.guide_share:
        blend = blend.refitted(grid.rows(held.rows), patches, held.is_much, rng)
    return Model(examiner, patches, blend, bars, findings, converged)


def _examined(examiner: Examiner, window: Window) -> Grid:
    return examiner.cleaned(examiner.examine(window))


def _find_faults(feeder: _Feeder, run: Run) -> Instrument:
    """Run EM's first rounds in turn with the instrument's refits, until these change nothing."""
    em, training = feeder.em, feeder.training
    faults = search.first_faults(training, feeder.sample, run, em.regime)
    em.quanta = faults.outliers.levels.quanta
    kept = feeder.feed(faults.screen, None, start=True)
    for number in range(1, _MOST_SEARCHES + 1):
        for _ in range(_ROUNDS_PER_SEARCH):
            em.round()
        before, is_early = faults, number < _MOST_SEARCHES
        if not before.is_plain:
            em.release()
        examiner, found = search.examine_afresh(before, em, feeder.sample)
        faults = replace(examiner.faults, outliers=search.refit_outliers(examiner, found))
        if "noise" in faults.kinds and search.misfit_is_noise(em):
            faults = replace(faults, noise=search.refit_noise(examiner, found, em.regime))
            em.known_noise = faults.noise.texture.least_variance
        spikes_matter = search.would_change_noise(found, kept)
        are_same = np.array_equal(found.corrected.kept, kept)
        whole = found if training.is_whole else None
        del found
        if "stripes" in faults.kinds and (is_early or not before.patterns.is_plain):
            patterns = search.refit_patterns(examiner, training, whole, em.regime, anew=is_early)
            faults = replace(faults, patterns=patterns)
        only_spikes = before.is_plain and faults.is_plain
        if only_spikes and are_same:
            break
        cleaned = whole.corrected.cleaned() if whole and only_spikes else None
        del whole
        # Components that have learnt a fault never unlearn it, so EM starts anew.
        is_settled = only_spikes and not spikes_matter
        clean = partial(_examined, replace(examiner, faults=faults))
        kept = feeder.feed(clean, cleaned, start=is_early and not is_settled)
        del cleaned
        if is_settled:
            break
        run.progress(0.2 * number / _MOST_SEARCHES)
    return faults
