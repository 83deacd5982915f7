"""Learn the model: the patch prior, then the blend and its error bars."""

from dataclasses import replace

import numpy as np

from ldmm.compute.windows import Training, Window
from ldmm.methods.base import Findings, Run, part
from ldmm.methods.patchgmm.candidates.blend import Blend
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference.em import EM
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.regime import Effort, Regime
from ldmm.methods.patchgmm.validation.error_bars import ErrorBars
from ldmm.methods.patchgmm.validation.held_out import HeldOut
from ldmm.methods.patchgmm.validation.trial import Trial

_ROUNDS_TO_MEASURE = 3  # of EM, after which its noise can be set beside the declared one


def learn(training: Training, sample: Window, run: Run, effort: Effort) -> Model:
    """`sample` is the first shard."""
    rng = np.random.default_rng(run.seed)
    regime = Regime.of(sample.observed, run, effort)
    em, held = EM(regime), HeldOut.of(sample.observed, run.denoise, rng)
    noise, grid = run.noise, Grid.of(sample)
    em.quanta, em.known_noise = noise.quanta, noise.least_variance
    em.start(grid)  # with the held-out samples, whose gaps the start would turn into components
    others = (Grid.of(load()).samples_only() for load in training.shards[1:])
    em.take([grid.without(held.voxels), *others])
    if run.noise_variance is not None:
        while len(em.objectives) < _ROUNDS_TO_MEASURE:
            em.round()
        noise = noise.declaring(run.noise_variance, em.subspace.noise_variance)
        em.known_noise = noise.least_variance
    em.fit(rng, part(run.progress, 0, 0.7))

    # The sample is what the mixture was learnt from, so only tiles need to adapt it.
    unadapted = replace(regime, effort=replace(effort, local_rounds=0))
    rows, judges = held.trial(grid, noise.texture.reach, rng)
    peak = float(np.ptp(grid.samples.values)) if grid.observed.any() else 1.0
    draft = Patches(em.subspace, em.mixture, unadapted, peak, noise).draft(rows)
    is_noisy = run.denoise or em.subspace.rank < min(effort.rank, rows.values.shape[1] // 2)
    trial = Trial(regime, rows, draft, *judges, is_noisy, rng, noise)
    blend = Blend.fit(trial, part(run.progress, 0.7, 1))
    findings = Findings(
        np.sqrt(draft.noise_variance / noise.texture.power),
        blend.rank or em.rank,
        noise.traits,
        blend.misfit(trial),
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
    return Model(patches, blend, bars, findings, converged)
