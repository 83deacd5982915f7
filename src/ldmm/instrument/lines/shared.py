"""Stripes that the bands of a line share, as from dust on the slit or from alternate detectors.

    stripe = θ_l·pattern

A pattern is a gain about the instrument's zero, a·x + b, or any one spectrum. Each segment's step
from line to line is regressed on it, and `separate` turns the steps into θ. These stripes lie
within the scene's components, so only their sharpness across the lines shows what they are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ldmm.compute.factors import Factors
from ldmm.instrument import sharpness
from ldmm.instrument.lines.geometry import MANY_LINES
from ldmm.instrument.lines.profiles import SEGMENT_ROUNDS, Steps
from ldmm.instrument.lines.separation import nugget, separate

_SHARED_SIZE = 6  # squares of the noise, summed over the bands: a smaller stripe does no harm
# The instrument's zero is sought at these depths under this quantile of the ground.
_DARK_QUANTILE, _ZERO_DEPTHS = 0.02, (0, 0.02, 0.05, 0.1, 0.2, 0.4, 1)
_LARGEST_LOG_GAIN = 3  # keeps a dead line's correction finite
_TREND_WIDTH = 3  # lines: wider than a stripe, and narrower than the scene's slopes
_UNSEEN = 1e6  # the variance of a step that no pixels show
_ALTERNATING = 0.8  # the mean sign of the steps, when every other one is reversed
_MOST_SPECTRA = 8
_ENOUGH_STEPS = 24  # among fewer, a spectrum that was chosen for its roughness is rough by chance
_UNDOING = -0.15  # the correlation of successive steps: pure stripes have −½
# A road's step varies along it by more than this, relative to the lines nearby. Amid many stripes
# only a far larger figure counts, since a strong gain raises it too.
_ORDINARY_SCATTER, _SCATTER_AMID_STRIPES = 1.7, 5


@dataclass(frozen=True)
class Verdict:
    amounts: np.ndarray  # (lines,): θ, or zeros unless it is a fault
    undecided: int = 0  # lines that may be stripes, and stay


def fit_gains(
    steps: Steps, factors: Factors, applied: np.ndarray, least: float, is_assumed: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each line's (θ·a, θ·b), how that changes the steps, and the count of undecided lines.

    The `steps` are those of the data as corrected by `applied`, which is like the first of these.
    """
    both = np.c_[factors.mean, np.ones(len(factors.mean))]
    stds = np.sqrt(factors.noise_variance)[:, None]
    mean, one = np.linalg.lstsq(factors.loadings / stds, both / stds, rcond=1e-4)[0].T
    x = steps.means + mean

    def effect(amounts: np.ndarray) -> np.ndarray:
        changes = np.diff(amounts, axis=0)[:, None]
        return changes[..., :1] * x + changes[..., 1:] * one

    found = steps.whitened(steps.steps + effect(applied))
    # No instrument's zero lies above the darkest ground.
    ground = steps.means[steps.pairs > 0] @ factors.loadings.mean(axis=0) + factors.mean.mean()
    zeros = np.quantile(ground, _DARK_QUANTILE) - np.array(_ZERO_DEPTHS)
    patterns = [*((1.0, -zero) for zero in zeros), (0.0, 1.0)]
    fits = [_Fit.of(found, steps.whitened(a * x + b * one), steps) for a, b in patterns]
    a, b = patterns[best := int(np.argmin([fit.loss for fit in fits]))]
    # A gain shows only as far as its own line is bright.
    whitened, pattern = factors.loadings / stds, a * x + b * one
    squares = np.vecdot(pattern @ (whitened.T @ whitened), pattern)
    by_step = np.vecdot(squares, steps.shares)
    size = np.sqrt(np.r_[by_step, by_step[-1]] + 1e-30)
    verdict = fits[best].verdict(least, size, is_assumed)
    amounts = np.outer(verdict.amounts, (a, b)).clip(-_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN)
    return amounts, effect(applied - amounts), verdict.undecided


def gains_and_offsets(amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's, as (lines, 1) arrays. The `amounts` are those of a log gain."""
    return np.exp(amounts[:, :1]), amounts[:, 1:] * special.exprel(amounts[:, :1])


def fit_spectra(steps: Steps, factors: Factors, least: float, is_assumed: bool) -> np.ndarray:
    """Return each line's offset in the scores, along spectra whose steps undo each other."""
    by_line, found = steps.whitened(steps.by_line()), steps.whitened(steps.steps)
    # Among many spectra some undo by chance, so few lines try only those of the largest steps.
    rank = min(factors.rank, max(len(by_line) // 6, 1))
    largest = np.linalg.svd(by_line, full_matrices=False)[2][:rank].T
    lagged, chance = (
        largest.T @ by_line[1:].T @ by_line[:-1] @ largest,
        np.sqrt(rank / len(by_line)) / 2,
    )
    products, axes = np.linalg.eigh(lagged + lagged.T)
    axes, offsets = largest @ axes, np.zeros((len(by_line) + 1, factors.rank))
    for product, axis in zip(products[:_MOST_SPECTRA] / 2, axes.T, strict=False):
        if product < (_UNDOING - chance) * np.sum((by_line @ axis) ** 2):
            scores = steps.root @ axis
            size = float(np.linalg.norm(factors.loadings @ scores / factors.noise_variance**0.5))
            fit = _Fit.of(found, np.broadcast_to(axis, found.shape), steps, is_alone=False)
            # In any scene some mixture of materials looks sharp at a few lines, but not at all.
            is_everywhere = fit.alternation.any() or (
                fit.flat.any() and len(found) >= _ENOUGH_STEPS
            )
            amounts = fit.verdict(least, size, is_assumed).amounts * is_everywhere
            offsets += np.outer(amounts, scores)
            found = found - np.outer(np.diff(amounts), axis)[:, None]
    return offsets


@dataclass(frozen=True)
class _Fit:
    """The steps in θ under one pattern. Arrays are (lines − 1,) unless stated."""

    changes: np.ndarray
    variances: np.ndarray
    scatter: np.ndarray  # see `Steps.scatter`
    lengths: np.ndarray  # of the pattern: how far a step of one in θ moves the data
    loss: float
    # The plain means along each line, (lines − 1, rank): of the data's step, and of the pattern.
    mean_steps: np.ndarray
    mean_pattern: np.ndarray

    @classmethod
    def of(
        cls, found: np.ndarray, pattern: np.ndarray, steps: Steps, is_alone: bool = True
    ) -> "_Fit":
        """Regress the whitened steps on the whitened pattern, both (lines − 1, segments, rank).

        Unless the pattern `is_alone`, the lines may have stripes of other spectra too.
        """
        squares, products = np.vecdot(pattern, pattern), np.vecdot(pattern, found)
        weights = steps.weights(found - pattern * (products / (squares + 1e-30))[..., None])
        for _ in range(SEGMENT_ROUNDS):
            information = np.sum(weights * squares, axis=1) + 1e-30
            changes = np.sum(weights * products, axis=1) / information
            misfits = found - changes[:, None, None] * pattern
            weights = steps.weights(misfits)

        # The sandwich estimate of the variance (Huber, 1967). A step that has another spectrum than
        # the pattern's is the scene's, and says the less of θ.
        rank, pairs, along = found.shape[2], steps.pairs, np.vecdot(pattern, misfits)
        inflation = np.maximum(np.sum((weights * along) ** 2, axis=1) / information, 1)
        unexplained = np.sum(np.einsum("ls,lsi->li", weights, misfits) ** 2, axis=1)
        unexplained /= rank * weights.sum(axis=1) + 1e-30  # about one, by chance
        inflation += is_alone * rank / 2 * (unexplained - 2).clip(0)
        return cls(
            changes * steps.are_seen,
            np.where(steps.are_seen, inflation / information, _UNSEEN),
            steps.scatter(misfits),
            np.sqrt(np.vecdot(squares, steps.shares)),
            float(np.sum(np.log(pairs[pairs > 0] / weights[pairs > 0]))),
            steps.averaged(found),
            steps.averaged(pattern),
        )

    @property
    def alternation(self) -> np.ndarray:
        """Return the part of θ that changes sign from line to line, if nearly all steps do."""
        signs = (-1.0) ** np.arange(len(self.changes) + 1)
        steps = (self.changes * signs[1:])[self.variances < _UNSEEN]
        if len(steps) < 2 * MANY_LINES or abs(np.mean(np.sign(steps))) < _ALTERNATING:
            return 0 * signs
        return signs * np.median(steps) / 2

    @property
    def profile(self) -> np.ndarray:
        """Return the lines' levels, less that part, as (lines, 1)."""
        return (np.pad(self.changes.cumsum(), (1, 0)) - self.alternation)[:, None]

    @property
    def flat(self) -> np.ndarray:
        """Return the variance of the stripes that every line has, or zero unless it stands out."""
        own, shared = nugget(self.profile)
        return own * (own > shared + 3 * np.median(self.variances))

    def verdict(self, least: float, size: np.ndarray | float, is_assumed: bool) -> Verdict:
        """Judge the stripes. `size` is that of θ = 1, in units of the noise.

        All stay unless one passes `least` times the noise. Where that is over one, the scene's
        detail is to be kept, so it must pass as many times the scene's steps between lines too.
        """
        smallest = least / size * np.sqrt(_SHARED_SIZE)
        # No optics pass lines that alternate, so those need no further test.
        alternation = self.alternation * np.any(np.abs(self.alternation) > smallest)
        found = self._irregular(smallest, is_assumed)
        if least > 1 and found.amounts.any() and not is_assumed:
            left = (self.changes - np.diff(found.amounts + alternation))[self.variances < _UNSEEN]
            if np.abs(found.amounts).max() < least * np.std(left):
                return Verdict(alternation)
        return Verdict(found.amounts + alternation, found.undecided)

    def _irregular(self, smallest: np.ndarray | float, is_assumed: bool) -> Verdict:
        profile, flat = self.profile, self.flat
        # A smooth slope of the scene is alike all along a line, so the variances do not show it.
        trend = ndimage.gaussian_filter1d(np.diff(profile[:, 0]), _TREND_WIDTH, mode="constant")

        def stripes(is_road: np.ndarray, trend: np.ndarray | float = trend) -> np.ndarray:
            variances = self.variances + trend**2 + self.changes**2 * is_road
            errors = np.full_like(profile, np.median(variances) / 20)
            sizes = separate(
                0 * profile, errors, profile, np.ones((1, 1)), 1 / variances, flat
            ).sizes
            return sizes[:, 0] * np.any(np.abs(sizes[:, 0]) > smallest)

        amounts = stripes(is_road := (self.scatter > _SCATTER_AMID_STRIPES) & (not is_assumed))
        if amounts.any() and not is_assumed:  # a lone line must look less like a road than many
            is_odd = self.scatter > _ORDINARY_SCATTER
            if np.count_nonzero(stripes(is_odd)) < MANY_LINES - 1:
                amounts = stripes(is_road := is_odd)
        if is_assumed:
            return Verdict(amounts)
        if not self._is_sharp(amounts):
            return Verdict(0 * amounts, sharpness.count_undecided(profile, amounts[:, None]))
        if flat.any():
            return Verdict(amounts)
        # A slope can pass for a run of lines but not for a lone one, which the trend may hide.
        more = stripes(is_road, 0.0)
        is_lone = ndimage.correlate1d(1 * ((more != 0) | (amounts != 0)), [1, 0, 1]) == 0
        return Verdict(np.where(is_lone & (amounts == 0), more, amounts))

    def _is_sharp(self, amounts: np.ndarray) -> bool:
        """Judge in the data's own units. A logarithm makes a blurred edge on dark ground steep."""
        profile, pattern = (
            np.pad(np.cumsum(np.diff(own) * self.lengths), (1, 0))[:, None]
            for own in (self.profile[:, 0], amounts)
        )
        data = self.mean_steps - np.diff(self.alternation)[:, None] * self.mean_pattern
        is_borne_out = sharpness.is_borne_out(data, np.diff(amounts)[:, None] * self.mean_pattern)
        return is_borne_out and bool(sharpness.across_lines(profile, pattern)[0])
