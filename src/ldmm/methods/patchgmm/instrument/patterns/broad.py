"""Stripes in all bands alike, as from dust on the slit. Only space can tell them from the scene.

    stripe = θ_l·(a·x + b)

That is a gain about the instrument's zero, −b/a, or an offset if a is 0. The cube has one (a, b).
Each segment's step is regressed on this pattern, and a `chain` turns the steps into θ. A road
differs from its verges in other ways too, and that makes its step uncertain.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ldmm.methods.patchgmm.instrument.patterns.chain import FEWEST_ALIKE, stripes_from_steps
from ldmm.methods.patchgmm.instrument.patterns.profiles import (
    FEWEST_SEGMENTS,
    ORDINARY_SCATTER,
    SCATTER_AMID_STRIPES,
    SEGMENT_ROUNDS,
    Steps,
)
from ldmm.methods.patchgmm.prior.subspace import Subspace

DEAD_GAIN = 0.25  # under this, other samples know a cell better than it does
SHARED_STRIPE_SIZE = 6  # or their squares sum to this over the bands, and become a component
# The instrument's zero is sought at these depths under this quantile of the ground.
DARK_QUANTILE, ZERO_DEPTHS = 0.02, (0, 0.02, 0.05, 0.1, 0.2, 0.4, 1)
# What a broad pattern leaves of a step, over chance: on any line, and at most on a lone stripe.
USUAL_UNEXPLAINED, LONE_UNEXPLAINED = 2, 12
# A segment contradicts a stripe if it is off by so many errors and this share of it. A lone stripe
# may have this share of such segments.
CONTRADICTION_ERRORS, CONTRADICTION_SHARE, MOST_CONTRADICTED = 3, 0.3, 0.15
SMOOTH_CORRELATION = 0.1  # of successive steps: stripes stay under 0, and streaks pass 0.25
_HALVES_AGREE = 0.85  # at the median step; the two differ by under half
LARGEST_GAIN = 1.7  # nothing on a slit brightens a line by more
LARGEST_LOG_GAIN = 3  # keeps a dead line's correction finite


@dataclass(frozen=True)
class Broad:
    amounts: np.ndarray  # (lines, 2): θ·a and θ·b

    @property
    def striped(self) -> np.ndarray:
        return np.abs(self.amounts).sum(axis=1) > 0

    @property
    def gains(self) -> np.ndarray:
        return np.exp(self.amounts[:, 0]).astype(np.float32)

    @property
    def offsets(self) -> np.ndarray:
        return (self.amounts[:, 1] * special.exprel(self.amounts[:, 0])).astype(np.float32)

    def refit(self, steps: Steps, subspace: Subspace, least: float) -> "Broad":
        """Stripes under `least` times the noise are left alone."""
        root = np.sqrt(subspace.noise_variance)[:, None]
        # The prior shrinks weak scores, and their stripes too. Their own noise discounts them.
        noise = np.linalg.pinv((subspace.loadings / root).T @ (subspace.loadings / root), 1e-10)
        covariance = steps.root @ steps.root.T + 2 * noise  # a step has two pixels
        steps = replace(steps, root=np.linalg.cholesky(covariance))
        both = np.c_[subspace.mean, np.ones(len(root))]
        mean, one = np.linalg.lstsq(subspace.loadings / root, both / root, rcond=1e-4)[0].T
        x, one = steps.whitened(steps.means + mean), steps.whitened(one)
        applied = np.diff(self.amounts, axis=0)[:, None]
        found = steps.whitened(steps.steps) + applied[..., :1] * x + applied[..., 1:] * one

        if not steps.pairs.any():
            return self
        # No instrument's zero lies above the darkest ground.
        spectra = steps.means[steps.pairs > 0] @ subspace.loadings.mean(axis=0) + both[:, 0].mean()
        zeros = np.quantile(spectra, DARK_QUANTILE) - np.array(ZERO_DEPTHS)
        patterns = [*((1.0, -zero) for zero in zeros), (0.0, 1.0)]
        fits = [_Fit.of(found, a * x + b * one, steps) for a, b in patterns]
        best = int(np.argmin([fit.loss for fit in fits]))
        (a, b), thetas = patterns[best], fits[best].stripes()
        thetas *= _halves_agree(found, a * x + b * one, steps, np.diff(thetas[:, 0]) != 0)
        # A pattern that needs a line far brighter, or far darker in places, is fitting the scene.
        large, implausible = np.abs(a * thetas) > np.log(LARGEST_GAIN), thetas > 0
        implausible[1:, 0] |= fits[best].imperfect & (thetas[1:, 0] > np.log(DEAD_GAIN))
        thetas *= not np.any(large & implausible)
        size = np.sqrt(np.sum(((a * subspace.mean + b) / root[:, 0]) ** 2))
        thetas *= np.abs(thetas) * size > least * np.sqrt(SHARED_STRIPE_SIZE)
        return Broad((thetas * (a, b)).clip(-LARGEST_LOG_GAIN, LARGEST_LOG_GAIN))


def _halves_agree(
    found: np.ndarray, pattern: np.ndarray, steps: Steps, claimed: np.ndarray
) -> bool:
    """A stripe shows on both halves of its line. Small sources that happen to line up do not."""
    if not claimed.any():
        return True
    in_first = np.arange(steps.pairs.shape[1]) < steps.pairs.shape[1] / 2
    halves = [replace(steps, pairs=steps.pairs * half) for half in (in_first, ~in_first)]
    first, second = (_Fit.of(found, pattern, half).changes[claimed] for half in halves)
    agreements = 2 * first * second / (first**2 + second**2 + 1e-30)
    return bool(np.median(agreements) > _HALVES_AGREE)


@dataclass(frozen=True)
class _Fit:
    """The steps in θ under one pattern. Each array is (lines − 1,)."""

    changes: np.ndarray
    variances: np.ndarray
    scatter: np.ndarray  # see `Steps.scatter`
    imperfect: np.ndarray  # the step holds for only part of its line, or has another spectrum
    loss: float

    @classmethod
    def of(cls, found: np.ndarray, pattern: np.ndarray, steps: Steps) -> "_Fit":
        """Regress the whitened steps on the whitened pattern, both (lines − 1, segments, rank)."""
        squares, products = np.vecdot(pattern, pattern), np.vecdot(pattern, found)
        weights = steps.weights(found - pattern * (products / (squares + 1e-30))[..., None])
        for _ in range(SEGMENT_ROUNDS):
            information = np.sum(weights * squares, axis=1) + 1e-30
            changes = np.sum(weights * products, axis=1) / information
            misfits = found - changes[:, None, None] * pattern
            weights = steps.weights(misfits)

        rank, pairs, along = found.shape[2], steps.pairs, np.vecdot(pattern, misfits)
        unexplained = np.sum(np.einsum("ls,lsi->li", weights, misfits) ** 2, axis=1)
        unexplained /= rank * weights.sum(axis=1) + 1e-30  # about one, by chance
        inflation = np.maximum(np.sum((weights * along) ** 2, axis=1) / information, 1)
        inflation += rank / 2 * np.maximum(unexplained - USUAL_UNEXPLAINED, 0)
        enough = np.count_nonzero(pairs, axis=1) >= FEWEST_SEGMENTS

        contradicts = along**2 * pairs > CONTRADICTION_ERRORS**2 * squares
        contradicts &= np.abs(along) > CONTRADICTION_SHARE * np.abs(changes[:, None]) * squares
        partial = np.sum(contradicts * pairs, axis=1) > MOST_CONTRADICTED * pairs.sum(axis=1)
        return cls(
            changes,
            np.where(enough, inflation / information, np.inf),
            steps.scatter(misfits),
            partial | (unexplained > LONE_UNEXPLAINED),
            float(np.sum(np.log(pairs[pairs > 0] / weights[pairs > 0]))),
        )

    def stripes(self) -> np.ndarray:
        """Return θ. A line must look less like a road if it is alone than if it is one of many."""

        def without(left_out: np.ndarray) -> np.ndarray:
            variances = self.variances + self.changes**2 * left_out
            return stripes_from_steps(self.changes[:, None], variances[:, None])

        odd = self.scatter > ORDINARY_SCATTER
        are_many = np.count_nonzero(without(odd)) >= FEWEST_ALIKE
        thetas = without(self.scatter > SCATTER_AMID_STRIPES if are_many else odd | self.imperfect)
        # A stripe begins and ends in one step. A streak in the scene rises over several.
        steps = np.sign(self.changes) * np.sqrt(np.abs(self.changes)) * (np.diff(thetas[:, 0]) != 0)
        return thetas * (steps[1:] @ steps[:-1] < SMOOTH_CORRELATION * (steps @ steps))
