"""Stripes in one band or some: each cell of a line has an offset and a gain of its own.

    step_l = (s_{l+1} − s_l) + V·c_l + e_l          (bands,)

The scene's part c_l, (rank,), is read from the bands that have no stripe there. That leaves one
`chain` to a band, and the two are solved in turn.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.patchgmm.instrument.outliers.levels import FAR
from ldmm.methods.patchgmm.instrument.patterns.broad import SHARED_STRIPE_SIZE
from ldmm.methods.patchgmm.instrument.patterns.chain import (
    ALIKE_COSINE,
    ALIKE_SHARE,
    FEWEST_ALIKE,
    NARROW_OVER_BROAD,
    STEP_FREEDOM,
    stripes_from_steps,
)
from ldmm.methods.patchgmm.instrument.patterns.lines import BROAD_SHARE
from ldmm.methods.patchgmm.instrument.patterns.profiles import (
    ORDINARY_SCATTER,
    SEGMENT_ROUNDS,
    Profiles,
    Steps,
)
from ldmm.methods.patchgmm.prior.subspace import Subspace

CELL_VARIANCE_FACTOR = 1.5  # those weights understate the variance by about this
FEWEST_IN_A_CELL = 3.5  # samples: fewer could be spikes
EMPTY_CELL_VARIANCE = 4  # of a usual cell's: a prediction is worth less than samples
NARROW_ROUNDS = 3  # between the chains and the scene's part
# A line is like the scene if so many of its components hold this share of its difference.
NATURAL_RANK, NATURAL_SHARE = 5, 0.85
MISSED_SHARES = (0.03, 0.2)  # of a step that the subspace misses: on any line, and on a road
DENSE_VARIANCE_SHARE = 0.1  # of the scene part's variance, that does not cancel
# A cell has a gain if the scene varies along it by so many standard deviations of the noise. One
# so many errors from 1 is not shrunk.
LEAST_SPREAD_FOR_GAIN, GAIN_ERRORS = 2, 3.5

_CELLS_AT_ONCE, _FEWEST_LINES_AT_ONCE = 60_000, 100  # bounds the memory


@dataclass(frozen=True)
class Narrow:
    """A cell reads gain·x + offset. Each is (lines, bands)."""

    gains: np.ndarray
    offsets: np.ndarray

    @classmethod
    def none(cls, lines: int, bands: int) -> "Narrow":
        one, zero = (np.broadcast_to(np.float32(n), (lines, bands)) for n in (1, 0))
        return cls(one, zero)

    @property
    def striped(self) -> np.ndarray:
        return (self.offsets != 0) | (self.gains != 1)

    def refit(
        self, profiles: Profiles, subspace: Subspace, least: float, broad: np.ndarray
    ) -> "Narrow":
        """Stripes under `least` times the noise are left alone. `broad` marks `Broad`'s lines."""
        lines, bands = self.gains.shape
        blocks = -(-lines // max(_CELLS_AT_ONCE // bands, _FEWEST_LINES_AT_ONCE))
        parts = [
            Narrow(self.gains[span], self.offsets[span])._refit_block(
                profiles.within(span), subspace, least, int(broad[span].sum())
            )
            for span in threads.spans(lines, -(-lines // blocks))
        ]
        if not any(part.striped.any() for part in parts):
            return Narrow.none(lines, bands)
        gains, offsets = zip(*((part.gains, part.offsets) for part in parts), strict=True)
        return Narrow(np.concatenate(gains), np.concatenate(offsets))

    def _refit_block(
        self, profiles: Profiles, subspace: Subspace, least: float, explained: int
    ) -> "Narrow":
        counts = profiles.cells[:, 0].astype(float)
        r, rr, x, xx, rx = (profiles.cells[:, k] / (counts + 1e-30) for k in range(1, 6))
        own = np.maximum(rr - r * r, 0)
        freedom = np.maximum(counts - 1, 0)
        noise = np.sum(own * counts, axis=0) / (freedom.sum(axis=0) + 1e-30)
        noise = CELL_VARIANCE_FACTOR * noise + 1e-14
        enough = counts >= FEWEST_IN_A_CELL
        # An empty cell takes its prediction, so that its neighbours keep a step on either side.
        usual = np.sum(counts * enough, axis=0) / np.maximum(enough.sum(axis=0), 1)
        errors = np.maximum(noise, own) / np.where(
            enough, counts, usual / EMPTY_CELL_VARIANCE + 1e-20
        )
        errors[:, ~enough.any(axis=0)], r = np.inf, r * enough

        applied = (self.gains - 1) * x + self.offsets
        steps = np.diff(applied + self.gains * r, axis=0)
        scene, in_scores = profiles.steps, _line_steps(profiles.steps)
        steps += in_scores @ subspace.loadings.T
        scatter = scene.scatter(scene.whitened(scene.steps - in_scores[:, None]))
        ordinary = scatter < ORDINARY_SCATTER
        levels = _levels(
            steps, errors[1:] + errors[:-1], scene, subspace.loadings, ordinary, explained
        )
        sizes = levels**2 / noise / least**2
        matters = (sizes > 1) | (sizes.sum(axis=1, keepdims=True) > SHARED_STRIPE_SIZE)
        striped = (levels != 0) & enough & matters

        spread = np.maximum(xx - x * x, 1e-12)
        slopes = self.gains * (1 + (rx - r * x) / spread) - 1
        # Each band's slopes are shrunk by how far they stand above their errors.
        varied = striped & (spread > LEAST_SPREAD_FOR_GAIN**2 * noise)
        variances = np.where(varied, errors / spread, np.inf)
        excess = np.sum(np.where(varied, slopes**2 / variances - 1, 0), axis=0).clip(0)
        prior = excess / (np.sum(1 / variances, axis=0) + 1e-30)
        sure = slopes**2 > GAIN_ERRORS**2 * variances
        slopes *= np.where(sure, 1, prior / (prior + variances))
        offsets = np.where(striped, levels - slopes * x, 0)
        return Narrow((1 + slopes).clip(0).astype(np.float32), offsets.astype(np.float32))


def _line_steps(steps: Steps) -> np.ndarray:
    """Return each line's step in the scores, (lines − 1, rank), robust to some of its segments."""
    weights = steps.pairs
    for _ in range(SEGMENT_ROUNDS):
        found = np.einsum("ls,lsi->li", weights, steps.steps)
        found /= weights.sum(axis=1, keepdims=True) + 1e-30
        weights = steps.weights(steps.whitened(steps.steps - found[:, None]))
    return found


def _levels(
    steps: np.ndarray,
    errors: np.ndarray,
    scene: Steps,
    loadings: np.ndarray,
    ordinary: np.ndarray,
    explained: int,
) -> np.ndarray:
    """Return each cell's mean stripe, (lines, bands)."""
    design = loadings @ scene.root
    usual = 1 / np.maximum(scene.pairs.sum(axis=1, keepdims=True), 1)  # the variance of c
    alone = usual * np.sum(design**2, axis=1)  # the variance of the scene's part
    levels = stripes_from_steps(steps, errors + alone)
    added = np.r_[True, ordinary] & np.r_[ordinary, True]
    natural = _look_like_scene(levels, design)
    # No other band can vouch for these, so they keep what space alone says of them.
    spared = natural & added & _are_many_alike(levels[natural & added], len(levels), explained)
    fixed = levels * spared[:, None]
    steps = steps - np.diff(fixed, axis=0)
    roads = (natural & ~spared) | (_are_natural(levels, design) & ~added)
    ordinary = ordinary & ~roads[1:] & ~roads[:-1]
    for _ in range(NARROW_ROUNDS):
        levels[_look_like_scene(levels, design) | (roads & _are_natural(levels, design))] = 0
        slab = np.sum(levels**2, axis=0) / np.maximum(np.count_nonzero(levels, axis=0), 1)
        suspect = np.maximum(levels**2, slab * (levels != 0))
        suspect = suspect[1:] + suspect[:-1]
        expected, variance = _from_other_bands(steps, errors + suspect, design, usual)
        # An unnoticed stripe in another band can make a prediction that is far worse than none.
        absurd = np.abs(expected) > np.abs(steps) + FAR * np.sqrt(alone + errors + suspect)
        absurd &= ordinary[:, None]
        expected[absurd], variance[absurd] = 0, alone[absurd]
        # Where all lines have stripes, this error is mostly theirs, and cancels from step to step.
        variance[:, np.mean(levels != 0, axis=0) > BROAD_SHARE] *= DENSE_VARIANCE_SHARE
        # The subspace misses a little of any strong feature, such as a road.
        shares = np.where(ordinary, *MISSED_SHARES)
        missed = (shares**2 * np.mean(expected**2, axis=1))[:, None]
        levels = stripes_from_steps(steps - expected, errors + variance + missed, has_edges=False)
    levels[_look_like_scene(levels, design)] = 0
    # A road's spectrum may be odd in any band. It has a stripe only where other lines have some.
    levels[np.ix_(roads, ~levels[~roads].any(axis=0))] = 0
    return np.where(spared[:, None], fixed, levels)


def _are_many_alike(levels: np.ndarray, lines: int, explained: int) -> bool:
    """Tell whether these lines are too many, and too alike, to be the scene's."""
    if len(levels) < FEWEST_ALIKE:
        return False
    units = levels / np.linalg.norm(levels, axis=1, keepdims=True)
    pattern = np.linalg.svd(units, full_matrices=False)[2][0]
    alike = np.count_nonzero(np.abs(units @ pattern) > ALIKE_COSINE)
    return bool(alike >= max(FEWEST_ALIKE, ALIKE_SHARE * lines, NARROW_OVER_BROAD * explained))


def _look_like_scene(levels: np.ndarray, design: np.ndarray) -> np.ndarray:
    return _are_natural(levels, design) & (np.mean(levels != 0, axis=1) > BROAD_SHARE)


def _are_natural(levels: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return the lines that differ from their neighbours as the scene's own pixels do."""
    rank = max(1, min(NATURAL_RANK, len(design) // 2))
    axes = np.linalg.svd(design, full_matrices=False)[0][:, :rank]
    within, total = (np.sum(array**2, axis=1) for array in (levels @ axes, levels))
    return within > NATURAL_SHARE * total


def _from_other_bands(
    steps: np.ndarray, errors: np.ndarray, design: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the leave-one-out mean and variance of design·c, where c has Student's t law."""
    rank, precisions = design.shape[1], 1 / (errors + 1e-20)
    outer = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    gram = (precisions @ outer).reshape(-1, rank, rank)
    information, prior, freedom = (precisions * steps) @ design, usual, STEP_FREEDOM
    for _ in range(SEGMENT_ROUNDS):
        covariance = np.linalg.inv(gram + np.eye(rank) / prior[..., None])
        mean = np.einsum("lij,lj->li", covariance, information)
        squares = np.sum(mean**2, axis=1) + np.trace(covariance, axis1=1, axis2=2)
        prior = np.maximum(usual, (freedom * usual + squares[:, None]) / (freedom + rank))
    variance = covariance.reshape(len(mean), -1) @ outer.T
    rest = np.maximum(1 - variance * precisions, 1e-6)
    return steps - (steps - mean @ design.T) / rest, variance / rest
