"""Learn the model of complete pixels, once for the whole scene: noise, axes, groups and blend."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ldmm.compute.basis import leaves_noise
from ldmm.compute.factors import LEAST_NOISE
from ldmm.compute.windows import Training, Window
from ldmm.instrument.noise.law import NoiseLaw
from ldmm.methods.base import Findings, Run
from ldmm.methods.patchgmm.candidates.faint import Faint
from ldmm.methods.patchgmm.candidates.patches import Patches, unseen_detail
from ldmm.methods.patchgmm.complete import axes
from ldmm.methods.patchgmm.complete.blend import Blend
from ldmm.methods.patchgmm.complete.gaps import exact_prior
from ldmm.methods.patchgmm.complete.model import CompleteModel
from ldmm.methods.patchgmm.complete.noise import noise_variance, some_factors
from ldmm.methods.patchgmm.complete.projection import Projection
from ldmm.methods.patchgmm.complete.spectra import ScoreImage, Spectra
from ldmm.methods.patchgmm.regime import TOO_MANY_COMPONENTS, Effort, Regime

# This share of the pixels must show over so much of their spectrum. With fewer than the last
# figure, a covariance needs the prior that EM gives it.
_MOST_PIXELS, _MOST_BANDS, _FEWEST_PIXELS = 0.6, 0.7, 64
# The share of those pixels whose samples must decide their scores, and the most by which the noise
# in the scores may exceed what their levels say.
_LEAST_MEASURED, _MOST_EXCESS = 0.93, 1.05
_ROUNDS_WITH_WEIGHTS = 2  # of EM for the axes, if the noise is not white
_ENOUGH_PIXELS = 30_000  # to learn the groups from


def learn(training: Training, sample: Window, run: Run, effort: Effort) -> CompleteModel | None:
    """Return None unless the cube is to be denoised, and most of its pixels are nearly complete.

    `sample` is the first shard.
    """
    if not run.denoise or sample.guide is not None:
        return None
    is_complete = sample.observed.mean(axis=2, dtype="f4") > _MOST_BANDS
    needed = max(_MOST_PIXELS * np.count_nonzero(~sample.border), _FEWEST_PIXELS)
    if np.count_nonzero(is_complete) < needed:
        return None
    spectra, rng = Spectra.of(sample), np.random.default_rng(run.seed)
    projection, noise, most_noise = _first_projection(spectra, run, rng)
    projection = axes.improved(projection, spectra, run.seams, effort, rng)
    if noise.photons:  # weights that follow the signal have biased the bands' means
        projection = replace(projection, mean=_plain_mean(spectra))
    image, draw = _scores_of_shards(projection, spectra, training, rng)
    if not _are_scores_enough(image, draw, is_complete.ravel(), noise):
        return None
    run.progress(0.3)
    blend = Blend.fit(image, draw, effort, rng)
    run.progress(1)

    variance = projection.stds.astype(float) ** 2
    peak = float(np.ptp(spectra.values))
    own = np.mean(np.square(projection.loadings) @ blend.errors)
    # Each axis is a little off, and so takes in some noise. Smoothing removes about half of that.
    outside = variance * projection.rank / (2 * image.is_measured.sum())
    outside += unseen_detail(variance, own, peak, noise)
    if most_noise is not None:  # what has stayed as texture is as likely to be noise
        outside += (most_noise - variance).clip(0) / 2
    regime = Regime(False, True, replace(effort, local_rounds=0), seams=run.seams)
    findings = Findings(
        np.sqrt(variance / noise.texture.power),
        blend.rank,
        noise.traits,
        TOO_MANY_COMPONENTS if most_noise is None else None,
        noise.contradiction(run.noise_variance, variance, True, sample.weights is not None),
    )
    return CompleteModel(
        projection,
        blend,
        Patches(*exact_prior(projection, blend.priors.groups, image), regime, peak, noise),
        None if "Faint" in effort.without else Faint.of(noise, effort),
        outside.astype(np.float32),
        training.is_whole,
        findings,
    )


def _plain_mean(spectra: Spectra) -> np.ndarray:
    observed = spectra.window.observed.reshape(spectra.values.shape)
    sums = spectra.values.sum(axis=0, where=observed, dtype=float)
    return (sums / observed.sum(axis=0).clip(1)).astype(np.float32)


def _are_scores_enough(
    image: ScoreImage, draw: np.ndarray, is_complete: np.ndarray, noise: NoiseLaw
) -> bool:
    """Tell whether scores and one level of noise say nearly all that a pixel's samples do.

    They do not if gaps or uneven weights fall on a few bands that nothing else makes up for. Photon
    noise is as uneven, but alike in the patches of a group, whose filter allows for it.
    """
    if image.is_measured[: len(is_complete)][is_complete].mean() < _LEAST_MEASURED:
        return False
    excess = np.mean(draw**2, axis=1) / image.levels
    by_chance = 3 * np.sqrt(2 / draw.size)
    return bool(noise.photons or excess[image.is_measured].mean() < _MOST_EXCESS + by_chance)


def _scores_of_shards(
    projection: Projection, first: Spectra, training: Training, rng: np.random.Generator
) -> tuple[ScoreImage, np.ndarray]:
    """Return the scores to learn the groups from, and a simulated draw of their noise.

    Scores take little room, so where memory is tight they come from more shards than the first.
    """
    images, draws = [], []
    for spectra in chain([first], (Spectra.of(load()) for load in training.shards[1:])):
        images.append(projection.image(spectra))
        draws.append(projection.simulated_noise(spectra, rng))
        if sum(map(len, draws)) >= _ENOUGH_PIXELS:
            break
    return ScoreImage.stacked(images), np.concatenate(draws)


def _first_projection(
    spectra: Spectra, run: Run, rng: np.random.Generator
) -> tuple[Projection, NoiseLaw, np.ndarray | None]:
    """Return the plain components, the noise's law, and the most that its variance can be."""
    factors, noise = some_factors(spectra, rng), run.noise
    measured = noise_variance(spectra, factors, rng)
    variance = factors.noise_variance if measured is None else measured[0]
    if run.noise_variance is not None:
        noise = noise.declaring(run.noise_variance, np.maximum(variance, noise.least_variance))
    if noise.declared is not None and not leaves_noise(factors.rank, len(variance)):
        variance, measured = noise.declared, noise.declared[None]
    # By Laplace's rule, a count that n samples have not shown comes once in n + 2.
    least = noise.quanta**2 / (len(spectra.values) + 2)
    least += LEAST_NOISE * factors.signal_variance.mean() + 1e-14
    stds = np.sqrt(np.maximum(variance, np.maximum(noise.least_variance, least)))
    projection = Projection.spanning(factors.mean, stds, factors.loadings)
    for _ in range(_ROUNDS_WITH_WEIGHTS if noise.traits or run.noise_variance is not None else 1):
        projection = axes.refitted(projection, spectra, rng)
    return projection, noise, None if measured is None else measured[-1]
