"""Blend several denoisers of the scores, with weights for each component.

The weights minimise Stein's unbiased risk estimate, so no sample is held out, and none is lost.
Each denoiser's response to noise is measured by adding a little more (Ramani et al., 2008).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import wiener
from ldmm.methods.patchgmm.complete.groups import Groups
from ldmm.methods.patchgmm.complete.risk import FREE, Risk
from ldmm.methods.patchgmm.complete.similar import by_similar_patches
from ldmm.methods.patchgmm.complete.spectra import ScoreImage
from ldmm.methods.patchgmm.prior.images import locally_low_rank
from ldmm.methods.patchgmm.regime import Effort

# Where the rank is low, the leading components get wider patches too.
_WIDE_SIDE, _WIDE_RANK, _LOW_RANK = 5, 4, 12
_BLUR_WIDTH = 0.8  # pixels
_PROBE = 0.3  # of the noise's standard deviation: enough to change some groups and matches

ImagePrior = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Priors:
    """What the denoisers have learnt of the scene."""

    groups: Groups  # of 3×3 patches
    wide: Groups | None
    match_step: int

    @classmethod
    def fit(
        cls, image: ScoreImage, noise: np.ndarray, effort: Effort, rng: np.random.Generator
    ) -> "Priors":
        most, wide = effort.complete_groups, None
        groups = Groups.fit(image, noise, 3, image.rank, most, rng)
        if image.is_spatial and image.rank <= _LOW_RANK and "WidePatches" not in effort.without:
            wide = Groups.fit(image, noise, _WIDE_SIDE, _WIDE_RANK, most // 2, rng)
        return cls(groups, wide, effort.match_step)

    def refitted(self, image: ScoreImage, noise: np.ndarray) -> "Priors":
        wide = self.wide and self.wide.refitted(image, noise)
        return Priors(self.groups.refitted(image, noise), wide, self.match_step)


@dataclass(frozen=True)
class Pilot:
    """The estimate under the mixture of 3×3 patches, from which each denoiser starts."""

    image: ScoreImage
    priors: Priors
    means: np.ndarray  # (pixels, rank)
    variances: np.ndarray

    @classmethod
    def of(cls, image: ScoreImage, priors: Priors) -> "Pilot":
        return cls(image, priors, *priors.groups.denoised(image))


def _by_wide_patches(pilot: Pilot) -> np.ndarray:
    wide = pilot.priors.wide
    assert wide is not None
    return np.hstack([wide.denoised(pilot.image)[0], pilot.means[:, wide.rank :]])


def under(prior: ImagePrior, image: ScoreImage) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates and variances that a prior for images with unit noise gives."""
    stds = np.sqrt(image.levels)[:, None]
    found = prior((image.scores / stds).reshape(*image.shape, -1))
    means, variances = (own.reshape(image.scores.shape) for own in found)
    return means * stds, variances * stds**2


# The first two serve any cube. The others rest on a pixel's surroundings, the costliest last.
DENOISERS: dict[str, Callable[[Pilot], np.ndarray]] = {
    "Mixture": lambda pilot: pilot.means,
    "Projection": lambda pilot: pilot.image.scores,
    "Blur": lambda pilot: pilot.image.blurred(pilot.means, _BLUR_WIDTH),
    "Stationary": lambda pilot: under(wiener.stationary, pilot.image)[0],
    "Similar": lambda pilot: by_similar_patches(pilot.image, pilot.means, pilot.priors.match_step),
    "WidePatches": _by_wide_patches,
    "LocalRank": lambda pilot: under(locally_low_rank, pilot.image)[0],
}


@dataclass(frozen=True)
class Blend:
    priors: Priors
    weights: dict[str, np.ndarray]  # (rank,) for each denoiser that is worth its time
    errors: np.ndarray  # (rank,): each component's mean squared error
    variance_factors: np.ndarray  # (rank,): from the pilot's variance to that
    rank: int  # the number of components whose estimates stand out of their errors

    @classmethod
    def fit(
        cls, image: ScoreImage, noise: np.ndarray, effort: Effort, rng: np.random.Generator
    ) -> "Blend":
        """`noise` is a simulated draw of that in the scores."""
        priors = Priors.fit(image, noise, effort, rng)
        unused = *effort.without, *(() if priors.wide else ("WidePatches",))
        names = list(DENOISERS)[: None if image.is_spatial else FREE]
        names = [name for name in names if name not in unused]
        risk, pilot = _risk_of(names, priors, image, noise, effort.judged_pixels)
        weights, judges = risk.best_weights(effort.least_share), pilot.image.is_typical
        errors, by_name = risk.errors(weights), zip(names, weights.T.astype("f4"), strict=True)
        return cls(
            priors,
            {name: own for name, own in by_name if own.any()},
            errors / np.count_nonzero(judges),
            (errors / (pilot.variances[judges].sum(axis=0, dtype=float) + 1e-3)).astype("f4"),
            max(int(np.count_nonzero(risk.signals(weights) > errors / 2)), 1),
        )

    def denoised(self, image: ScoreImage) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores' estimates and their variances, each (pixels, rank)."""
        pilot, means = Pilot.of(image, self.priors), np.zeros_like(image.scores)
        for name, weights in self.weights.items():
            means += weights * DENOISERS[name](pilot)
        return means, pilot.variances * self.variance_factors


def _risk_of(
    names: list[str], priors: Priors, image: ScoreImage, noise: np.ndarray, pixels: int
) -> tuple[Risk, Pilot]:
    """Run these denoisers on about so many pixels, as they are and with a little more noise."""
    louder = 1 + _PROBE**2
    probed = replace(image, scores=image.scores + _PROBE * noise, levels=image.levels * louder)
    rows = image.frame.some_rows(pixels)
    # The filters were learnt from the noise too, so they are learnt again with more of it.
    moved = Pilot.of(probed.rows(rows), priors.refitted(probed, noise * louder**0.5))
    pilot = Pilot.of(image.rows(rows), priors)
    judges, estimates, divergences = pilot.image.is_typical, [], []
    noise = noise[np.repeat(rows, image.shape[1])][judges]
    for name in names:
        before, after = (DENOISERS[name](own)[judges] for own in (pilot, moved))
        estimates.append(before.T)
        divergences.append(np.sum((after - before) * noise, axis=0, dtype=float) / _PROBE)
    scores = pilot.image.scores[judges].T
    return Risk.of(np.stack(estimates, axis=1), scores, np.transpose(divergences)), pilot
