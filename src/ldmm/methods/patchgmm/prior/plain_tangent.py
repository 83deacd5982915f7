"""`tangent` for plain patches, where it comes down to locally linear embedding (Roweis and Saul).

    E = R·(matches − y),      c ∝ (Eᵀ·E + K·I)⁻¹·1,      p = matches·c,      z = p + gain·(y − p)

The K weights c sum to one. R, y and the gain are those of `shared`, for the covariance share·C.
E takes only the leading components: the others cost three times as much, and gain next to nothing.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute.cholesky import factorise, solve, workspace
from ldmm.compute.simd import (
    LANES,
    Lanes,
    as_lanes,
    in_lanes,
    kernel,
    round_up,
    routine,
    splat,
    zeros,
)
from ldmm.methods.patchgmm.grid import PLACES, leading_scores
from ldmm.methods.patchgmm.prior.shared import Shared, least_squares
from ldmm.methods.patchgmm.prior.subspace import Likelihood
from ldmm.methods.patchgmm.prior.tangent import JITTER

WEIGHT_RANK = 8  # the components that decide c
_ROWS = 6  # of a product at a time: their sums overlap, and fill the registers of AVX2


@dataclass(frozen=True)
class PlainTangent:
    """What the plain patches of one group share."""

    shared: Shared
    leading: np.ndarray  # the indices of a patch's scores that decide c
    panels: np.ndarray  # their Rᵀ, in runs of _ROWS columns

    @classmethod
    def of(cls, shared: Shared) -> "PlainTangent":
        leading = leading_scores(len(shared.noise_covariance), WEIGHT_RANK)
        root = np.zeros((round_up(len(leading), _ROWS), len(leading)), np.float32)
        root[: len(leading)] = shared.root_of(leading)
        return cls(shared, leading, np.ascontiguousarray(root.reshape(-1, _ROWS, len(leading)).mT))

    def posterior_means(
        self, data: Likelihood, scores: np.ndarray, members: np.ndarray, matches: np.ndarray
    ) -> np.ndarray:
        """As `tangent.posterior_means`, for LANES matches: here each of them has a lane."""
        fits, rank, count = least_squares(data, members), data.rank, len(members)
        on_plane = zeros(count, PLACES)
        given = fits.take(self.leading, axis=1), scores, members - members[:, -1:], matches
        scratch = zeros(2, _ROWS * len(self.panels)), zeros(2, LANES), workspace(LANES, LANES)
        _project(self.panels, *given, *scratch, on_plane)
        means = on_plane[..., :rank].reshape(fits.shape)
        means += (fits - means) @ self.shared.gain.T
        return in_lanes(means.reshape(count, PLACES, rank))


@routine
def _multiply(numbers: np.ndarray, first: int, lanes: Lanes, out: Lanes) -> None:
    """Set `out` to numbersᵀ·lanes, for _ROWS columns of the numbers from the `first`."""
    a = b = c = d = e = f = splat(0)
    for j in range(len(lanes)):
        n, x = numbers[j, first:], lanes[j]
        a, b, c = a + splat(n[0]) * x, b + splat(n[1]) * x, c + splat(n[2]) * x
        d, e, f = d + splat(n[3]) * x, e + splat(n[4]) * x, f + splat(n[5]) * x
    out[0], out[1], out[2], out[3], out[4], out[5] = a, b, c, d, e, f


@kernel
def _project(
    panels: np.ndarray,
    fits: np.ndarray,
    scores_: np.ndarray,
    steps: np.ndarray,
    matches: np.ndarray,
    planes_: np.ndarray,
    small_: np.ndarray,
    matrix_: np.ndarray,
    on_plane_: np.ndarray,
) -> None:
    """Set `on_plane` to p. The systems for c are solved with a lane to each patch."""
    scores, planes, on_plane = as_lanes(scores_), as_lanes(planes_), as_lanes(on_plane_)
    matrix, gram, weights = as_lanes(matrix_), as_lanes(small_)[0], as_lanes(small_)[1]
    size, differences = fits.shape[1], planes_[0]
    rank = size // PLACES
    for start in range(0, len(fits), LANES):
        count = min(LANES, len(fits) - start)
        for lane in range(count):
            patch = np.uint64(start + lane)
            for place in range(PLACES):
                for k in range(LANES):
                    pixel = np.uint64(matches[patch, k] + steps[patch, place])
                    for i in range(np.uint64(rank)):
                        differences[np.uint64(place * rank) + i, k] = scores_[pixel, i]
            for i in range(size):
                planes[0, i] -= splat(fits[patch, i])
            for n in range(len(panels)):  # R is triangular
                reached = planes[0, : min(_ROWS * (n + 1), size)]
                _multiply(panels[n], np.int64(0), reached, planes[1, _ROWS * n :])
            for i in range(0, LANES, _ROWS):
                row = min(i, LANES - _ROWS)
                _multiply(planes_[1], row, planes[1], gram[row:])
            for i in range(LANES):
                for j in range(i + 1):
                    matrix_[i, j, lane] = small_[0, i, j]
        for k in range(LANES):
            matrix[k, k], weights[k] = matrix[k, k] * splat(1 + JITTER) + splat(LANES), splat(1)
        factorise(matrix, np.int64(LANES))
        solve(matrix, np.int64(LANES), weights)
        for lane in range(count):
            patch, summed = np.uint64(start + lane), np.float32(0)
            for k in range(LANES):
                summed += small_[1, k, lane]
            for k in range(LANES):
                weight = splat(small_[1, k, lane] / summed)
                for place in range(PLACES):
                    pixel = np.uint64(matches[patch, k] + steps[patch, place])
                    on_plane[patch, place] += weight * scores[pixel]
