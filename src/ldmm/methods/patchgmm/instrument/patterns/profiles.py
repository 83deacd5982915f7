"""What each line shows, summed over the scene's tiles. The stripes are fitted to these sums.

A sample is prediction + residual. Residuals are summed for each cell, (lines, bands), with weights
that discount those far from the cell's own centre. Predictions are compared between adjacent
lines through their scores, and summed for each segment of a line, (lines, segments, rank).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ldmm.compute.samples import Samples, add_by_band, take
from ldmm.compute.simd import kernel
from ldmm.methods.patchgmm.instrument.patterns.lines import Lines

CELL_WIDTH = 3  # standard deviations: a residual this far from its cell's centre counts half
# Short segments let flat ground count most. A line needs a few to show that it is alike all along.
SEGMENTS, SHORTEST_SEGMENT, FEWEST_SEGMENTS = 32, 4, 4
SEGMENT_FREEDOM = 1.0  # of Student's t: steps on flat and on rough ground differ a hundredfold
SEGMENT_ROUNDS = 4  # of reweighting
# A road's step varies along it by more than this, relative to the lines nearby. Amid stripes only
# a far larger figure counts, since a strong gain raises it too.
ORDINARY_SCATTER, SCATTER_AMID_STRIPES, NEARBY_LINES = 1.7, 5, 21


@dataclass(frozen=True)
class Evidence:
    """A window, after the corrections so far."""

    places: np.ndarray  # (rows, columns, 2)
    samples: Samples  # whose weight is False where a sample says nothing of its line
    predictions: np.ndarray  # (samples,)
    scores: np.ndarray  # (rows, columns, rank); NaN where a pixel has no sample
    noise: np.ndarray  # (bands,): standard deviations


@dataclass
class Profiles:
    first: int  # line
    cells: np.ndarray  # (lines, 6, bands): Σw times 1, r, r², x, x² and r·x
    segments: (
        np.ndarray
    )  # (lines, segments, 1 + 2·rank): pairs with the line before, Σ step, Σ mean

    @classmethod
    def of(cls, evidence: Evidence, lines: Lines) -> "Profiles":
        numbers = lines.numbers(evidence.places)
        first, samples = int(numbers.min()), evidence.samples
        numbers, count = numbers - first, int(numbers.max()) - first + 1
        cells = np.zeros((count, 6, len(evidence.noise)), np.float32)
        # Two rounds toward its median find a cell's centre. The sums have Cauchy weights about it.
        laws, scratch = np.zeros_like(cells[:, :2]), np.empty((8, cells.shape[2]), np.float32)
        laws[:, 1] = 1 / (CELL_WIDTH * evidence.noise)
        given = samples.starts, samples.bands, samples.values, samples.weights, evidence.predictions
        for is_final in (False, False, True):
            laws[:, 0], cells[:] = cells[:, 1] / (cells[:, 0] + np.float32(1e-30)), 0
            _sum_cells(*given, numbers.ravel(), laws, is_final, scratch, cells)

        parts = min(SEGMENTS, max(lines.length // SHORTEST_SEGMENT, 1))
        scores, numbers, along = (
            np.moveaxis(array, lines.axis, 0)
            for array in (evidence.scores, numbers, evidence.places[..., 1 - lines.axis])
        )
        steps, means = scores[1:] - scores[:-1], (scores[1:] + scores[:-1]) / 2
        paired = (numbers[1:] == numbers[:-1] + 1) & np.isfinite(steps[..., 0])
        terms = np.concatenate([np.ones_like(steps[..., :1]), steps, means], axis=2)[paired]
        owners = numbers[1:][paired] * parts + along[1:][paired] * parts // lines.length
        sums = [np.bincount(owners, column, count * parts) for column in terms.T]
        segments = np.array(sums, np.float32).T.reshape(count, parts, -1)
        return cls(first, cells, segments)

    def within(self, lines: slice) -> "Profiles":
        return Profiles(0, self.cells[lines], self.segments[lines])

    def widened(self, count: int) -> "Profiles":
        """Return these sums among zeros for all the scene's lines."""
        rest = (self.first, count - self.first - len(self.cells)), (0, 0), (0, 0)
        return Profiles(0, np.pad(self.cells, rest), np.pad(self.segments, rest))

    def add(self, other: "Profiles") -> None:
        span = slice(other.first - self.first, other.first - self.first + len(other.cells))
        self.cells[span] += other.cells
        self.segments[span] += other.segments

    @cached_property
    def steps(self) -> "Steps":
        return Steps.of(self.segments[1:].astype(float))


@dataclass(frozen=True)
class Steps:
    """The scores' steps from each line to the next, by segment."""

    pairs: np.ndarray  # (lines − 1, segments)
    steps: np.ndarray  # (lines − 1, segments, rank)
    means: np.ndarray  # of the two lines' scores
    root: np.ndarray  # (rank, rank): root·rootᵀ is one pair's covariance about its line's step

    @classmethod
    def of(cls, sums: np.ndarray) -> "Steps":
        pairs = sums[..., 0]
        steps, means = np.split(sums[..., 1:] / np.maximum(pairs, 1)[..., None], 2, axis=2)
        # A stripe is alike all along its line, so it is absent from this covariance.
        both = pairs[:, 1:] * pairs[:, :-1] / np.maximum(pairs[:, 1:] + pairs[:, :-1], 1)
        changes = (np.diff(steps, axis=1) * np.sqrt(both)[..., None])[both > 0]
        rank = steps.shape[2]
        covariance = (changes.T @ changes + 1e-6 * np.eye(rank)) / max(len(changes), 1)
        return cls(pairs, steps, means, np.linalg.cholesky(covariance + 1e-8 * np.eye(rank)))

    def whitened(self, scores: np.ndarray) -> np.ndarray:
        return scores @ np.linalg.inv(self.root).T

    def scatter(self, misfits: np.ndarray) -> np.ndarray:
        """Return how much each step varies along its line, relative to the steps near it.

        A stripe is added to the ground, and the steps cancel that. A road replaces the ground.
        """
        weights = self.weights(misfits)[..., None]
        misfits = misfits - weights.mT @ misfits / (weights.sum(1, keepdims=True) + 1e-30)
        logs = np.log(SEGMENT_FREEDOM + self.pairs * np.vecdot(misfits, misfits))
        scatter = np.sum(logs * self.pairs, axis=1) / np.maximum(self.pairs.sum(axis=1), 1)
        usual = ndimage.median_filter(scatter, NEARBY_LINES, mode="mirror")
        return np.exp(scatter - usual)

    def weights(self, misfits: np.ndarray) -> np.ndarray:
        """Return each segment's precision under Student's t: flat ground counts most."""
        squares = self.pairs * np.vecdot(misfits, misfits)
        freedom = SEGMENT_FREEDOM
        return self.pairs * (freedom + misfits.shape[2]) / (freedom + squares)


@kernel
def _sum_cells(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    predictions: np.ndarray,
    lines: np.ndarray,
    laws: np.ndarray,
    is_final: bool,
    scratch: np.ndarray,
    cells: np.ndarray,
) -> None:
    """A line's `laws` are its cells' centres and inverse widths. Early rounds need two sums."""
    law, terms = scratch[:2], scratch[2 : 8 if is_final else 4]
    centres, scales, w, wr = scratch[0], scratch[1], scratch[2], scratch[3]
    for pixel in range(len(lines)):
        span = slice(starts[pixel], starts[pixel + 1])
        own, y, x, usable = bands[span], values[span], predictions[span], weights[span]
        take(laws[lines[pixel]], own, law)
        for k in range(len(own)):
            distance = np.float32(1) + ((y[k] - x[k] - centres[k]) * scales[k]) ** 2
            w[k] = np.float32(usable[k]) / (distance if is_final else np.sqrt(distance))
            wr[k] = w[k] * (y[k] - x[k])
        for k in range(len(own) if is_final else 0):
            terms[2, k], terms[3, k] = wr[k] * (y[k] - x[k]), w[k] * x[k]
            terms[4, k], terms[5, k] = w[k] * x[k] * x[k], wr[k] * x[k]
        add_by_band(terms, own, cells[lines[pixel]])
