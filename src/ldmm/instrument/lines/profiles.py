"""What each line shows, summed over the scene's tiles. The stripes are fitted to these sums.

A sample is prediction + residual. Residuals are summed for each cell, (lines, bands), with weights
that discount those far from the cell's own centre. Predictions are compared between adjacent
lines through their scores, and summed for each segment of a line, (lines, segments, rank).
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.compute.simd import kernel
from ldmm.instrument.lines.geometry import Lines
from ldmm.instrument.observation import Observation

CELL_WIDTH = 3  # standard deviations: a residual this far from its cell's centre counts half
# Short segments let flat ground count most. A line needs a few to show that it is alike all along.
SEGMENTS, SHORTEST_SEGMENT, FEWEST_SEGMENTS = 32, 4, 4
SEGMENT_FREEDOM = 1.0  # of Student's t: steps on flat and on rough ground differ a hundredfold
SEGMENT_ROUNDS = 4  # of reweighting
_NEARBY_LINES = 21
_ALIKE_PIXELS = 2  # along a line, whose steps count as one


@dataclass
class Profiles:
    first: int  # line
    cells: np.ndarray  # (lines, 6, bands): Σw times 1, r, r², x, x² and r·x
    segments: np.ndarray  # (lines, segments, 1 + 2·rank): pairs with the last line, Σ step, Σ mean

    @classmethod
    def of(cls, tile: Observation, families: list[Lines]) -> list["Profiles"]:
        factors, (residuals, seen) = tile.model.factors, tile.residuals()
        scores = tile.prediction.scores.copy()
        # The prior has drawn the scores to their neighbours', and so hid stripes.
        if tile.model.is_dense:
            scores += factors.least_squares(np.where(tile.prediction.suspects, 0, residuals))
        del residuals
        predicted, weights = factors.spectra(scores), seen.astype(np.float32)
        if tile.weights is not None:
            weights *= tile.weights.clip(max=1)
        scores[~seen.any(axis=2)] = np.nan
        return [cls._along(lines, tile, predicted, weights, scores) for lines in families]

    @classmethod
    def _along(
        cls,
        lines: Lines,
        tile: Observation,
        predicted: np.ndarray,
        weights: np.ndarray,
        scores: np.ndarray,
    ) -> "Profiles":
        numbers = lines.numbers(tile.window.places)
        first = int(numbers.min())
        numbers, count = (numbers - first).astype(np.int32), int(numbers.max()) - first + 1
        cells = np.zeros((count, 6, len(tile.stds)), np.float32)
        # Two rounds toward its median find a cell's centre. The sums have Cauchy weights about it.
        for is_final in (False, False, True):
            centres, cells[:] = cells[:, 1] / (cells[:, 0] + np.float32(1e-30)), 0
            given = tile.values, predicted, weights, numbers, centres
            _sum_cells(*given, 1 / (CELL_WIDTH * tile.stds), is_final, cells)

        parts = min(SEGMENTS, max(lines.length // SHORTEST_SEGMENT, 1))
        scores, numbers, along = (
            np.moveaxis(array, lines.axis, 0)
            for array in (scores, numbers, tile.window.places[..., 1 - lines.axis])
        )
        steps, means = scores[1:] - scores[:-1], (scores[1:] + scores[:-1]) / 2
        paired = (numbers[1:] == numbers[:-1] + 1) & np.isfinite(steps[..., 0])
        terms = np.concatenate([np.ones_like(steps[..., :1]), steps, means], axis=2)[paired]
        owners = numbers[1:][paired] * parts + along[1:][paired] * parts // lines.length
        sums = [np.bincount(owners, column, count * parts) for column in terms.T]
        segments = np.array(sums, np.float32).T.reshape(count, parts, -1)
        return cls(first, cells, segments)

    def widened(self, count: int) -> "Profiles":
        """Return these sums among zeros for all the scene's lines."""
        rest = (self.first, count - self.first - len(self.cells)), (0, 0), (0, 0)
        return Profiles(0, np.pad(self.cells, rest), np.pad(self.segments, rest))

    def add(self, other: "Profiles") -> None:
        span = slice(other.first - self.first, other.first - self.first + len(other.cells))
        self.cells[span] += other.cells
        self.segments[span] += other.segments


@dataclass(frozen=True)
class Steps:
    """The scores' steps from each line to the next, by segment."""

    pairs: np.ndarray  # (lines − 1, segments)
    steps: np.ndarray  # (lines − 1, segments, rank)
    means: np.ndarray  # of the two lines' scores
    root: np.ndarray  # (rank, rank): root·rootᵀ is one pair's covariance about its line's step

    @classmethod
    def of(cls, sums: np.ndarray) -> "Steps":
        sums = sums.astype(float)
        pairs = sums[..., 0]
        steps, means = np.split(sums[..., 1:] / np.maximum(pairs, 1)[..., None], 2, axis=2)
        # A stripe is alike all along its line, so it is absent from this covariance.
        both = pairs[:, 1:] * pairs[:, :-1] / np.maximum(pairs[:, 1:] + pairs[:, :-1], 1)
        changes = (np.diff(steps, axis=1) * np.sqrt(both)[..., None])[both > 0]
        rank = steps.shape[2]
        covariance = (changes.T @ changes + 1e-6 * np.eye(rank)) / max(len(changes), 1)
        return cls(pairs, steps, means, np.linalg.cholesky(covariance + 1e-8 * np.eye(rank)))

    @property
    def precisions(self) -> np.ndarray:
        """Return that of each line's mean step, in whitened scores."""
        return self.pairs.sum(axis=1).clip(1) / _ALIKE_PIXELS

    @property
    def are_seen(self) -> np.ndarray:
        """Return the steps that enough segments show."""
        return np.count_nonzero(self.pairs, axis=1) >= min(FEWEST_SEGMENTS, self.pairs.shape[1])

    @property
    def shares(self) -> np.ndarray:
        """Return each segment's share of its line's pairs."""
        return self.pairs / self.pairs.sum(axis=1, keepdims=True).clip(1)

    def averaged(self, terms: np.ndarray) -> np.ndarray:
        """Return the plain mean of (lines − 1, segments, n) terms over each line."""
        return np.einsum("ls,lsi->li", self.shares, terms)

    def by_line(self) -> np.ndarray:
        """Return each line's step, (lines − 1, rank), robust to some of its segments."""
        weights = self.pairs
        for _ in range(SEGMENT_ROUNDS):
            found = np.einsum("ls,lsi->li", weights, self.steps)
            found /= weights.sum(axis=1, keepdims=True) + 1e-30
            weights = self.weights(self.whitened(self.steps - found[:, None]))
        return found

    def whitened(self, scores: np.ndarray) -> np.ndarray:
        return scores @ np.linalg.inv(self.root).T

    def scatter(self, misfits: np.ndarray) -> np.ndarray:
        """Return how much each step varies along its line, relative to the steps near it.

        A stripe is added to the ground, and the steps cancel that. A road replaces the ground.
        """
        weights = self.weights(misfits)[..., None]
        misfits = misfits - weights.mT @ misfits / (weights.sum(1, keepdims=True) + 1e-30)
        logs = np.log(SEGMENT_FREEDOM + self.pairs * np.vecdot(misfits, misfits))
        scatter = np.vecdot(logs, self.shares)
        usual = ndimage.median_filter(scatter, _NEARBY_LINES, mode="mirror")
        return np.exp(scatter - usual)

    def weights(self, misfits: np.ndarray) -> np.ndarray:
        """Return each segment's precision under Student's t: flat ground counts most."""
        squares = self.pairs * np.vecdot(misfits, misfits)
        freedom = SEGMENT_FREEDOM
        return self.pairs * (freedom + misfits.shape[2]) / (freedom + squares)


@kernel
def _sum_cells(
    values: np.ndarray,
    predicted: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray,
    centres: np.ndarray,
    scales: np.ndarray,
    is_final: bool,
    cells: np.ndarray,
) -> None:
    """Early rounds need only the first two sums. Each loop over the bands is vectorised."""
    for row, column in np.ndindex(lines.shape):
        y, x, usable = values[row, column], predicted[row, column], weights[row, column]
        centre, sums = centres[lines[row, column]], cells[lines[row, column]]
        for term in range(6 if is_final else 2):
            out, one = sums[term], np.float32(1)
            for b in range(len(y)):
                r = y[b] - x[b]
                distance = one + ((r - centre[b]) * scales[b]) ** 2
                w = usable[b] / (distance if is_final else np.sqrt(distance))
                first = one if term == 0 else x[b] if term == 3 or term == 4 else r
                out[b] += w * first * (r if term == 2 else x[b] if term > 3 else one)
