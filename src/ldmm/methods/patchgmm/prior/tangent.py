"""The posterior mean of patches whose prior is the tangent plane of their matches.

    z = m + D·a + e,      a ~ N(0, I),      e ~ N(0, share·C)            (PLACES·rank,)

m is the mean of the K matches, the columns of D are their differences from it over √K, and C is
the covariance of the patch's group. With the `Likelihood` A and h, and g = h − A·m:

    [ (share·C)⁻¹ + A    A·D         ] [e]   [ g    ]
    [ Dᵀ·A               Dᵀ·A·D + I  ] [a] = [ Dᵀ·g ]
"""

import numpy as np

from ldmm.compute.cholesky import BLOCK, dots, factorise, solve, workspace
from ldmm.compute.simd import LANES, Lanes, as_lanes, kernel, routine, splat, zeros
from ldmm.methods.patchgmm.grid import PLACES
from ldmm.methods.patchgmm.prior.posterior import load_likelihood
from ldmm.methods.patchgmm.prior.subspace import Likelihood

# Where samples are nearly exact, the factor subtracts two large numbers to get Dᵀ·A·D + I less
# what e explains. This share more on the diagonal outweighs float32's rounding of that.
JITTER = 1e-5


def posterior_means(
    precision: np.ndarray,
    shares: np.ndarray,
    data: Likelihood,
    scores: np.ndarray,
    members: np.ndarray,
    matches: np.ndarray,
) -> np.ndarray:
    """Return (patches, PLACES, LANES) scores. `precision` is C⁻¹, padded as in `Prior`.

    `members` (patches, PLACES) and the centres in `matches` (patches, K) index `data` and `scores`.
    """
    size, count = len(precision), matches.shape[1]
    means = zeros(len(members), PLACES)
    scratch = workspace(size + count, size + count), zeros(3, size + count), workspace(count, size)
    given = precision, 1 / shares, data.precision, data.information, scores, members, matches
    _means(*given, *scratch, means)
    return means


@routine
def _load_plane(
    batch: np.ndarray,
    matches: np.ndarray,
    scores: np.ndarray,
    padding: int,
    rank: int,
    plane_: np.ndarray,
    mean: Lanes,
) -> None:
    """Set the rows of `plane` to Dᵀ, and `mean` to m."""
    plane, count = as_lanes(plane_), matches.shape[1]
    for place in range(PLACES):
        corner = np.uint64(padding + place * rank)
        for lane, k in np.ndindex(matches.shape):
            pixel = np.uint64(matches[lane, k] + batch[lane, place] - batch[lane, PLACES - 1])
            for i in range(np.uint64(rank)):
                plane_[k, corner + i, lane] = scores[pixel, i]
    for i in range(padding, padding + PLACES * rank):
        summed = splat(0)
        for k in range(count):
            summed += plane[k, i]
        mean[i] = summed * splat(1 / count)
        for k in range(count):
            plane[k, i] = (plane[k, i] - mean[i]) * splat(count**-0.5)


@routine
def _border(matrix: Lanes, padding: int, rank: int, plane: Lanes, rhs: Lanes, mean: Lanes) -> None:
    """Given A in `matrix` and h in `rhs`, add the rows of a to both, and turn h into g."""
    size, count = padding + PLACES * rank, len(plane)
    for corner in range(padding, size, rank):
        corner = max(corner, 0)
        for i in range(corner, corner + rank):
            for j in range(corner, i):
                matrix[j, i] = matrix[i, j]
        for i in range(corner, corner + rank):
            for j in range(corner, corner + rank):
                rhs[i] -= matrix[i, j] * mean[j]
            for k in range(0, count, BLOCK):
                a = b = c = d = splat(0)
                for j in range(corner, corner + rank):
                    a += matrix[i, j] * plane[k, j]
                    b += matrix[i, j] * plane[k + 1, j]
                    c += matrix[i, j] * plane[k + 2, j]
                    d += matrix[i, j] * plane[k + 3, j]
                matrix[size + k, i], matrix[size + k + 1, i] = a, b
                matrix[size + k + 2, i], matrix[size + k + 3, i] = c, d
    for k in range(0, count, BLOCK):
        for j in range(0, k + 1, BLOCK):
            block = dots(matrix, size + k, plane, j, 0, size)
            for row, column in np.ndindex(BLOCK, BLOCK):
                matrix[size + k + row, size + j + column] = block[row][column]
    for k in range(count):
        matrix[size + k, size + k] = matrix[size + k, size + k] * splat(1 + JITTER) + splat(1)
        summed = splat(0)
        for i in range(size):
            summed += plane[k, i] * rhs[i]
        rhs[size + k] = summed


@kernel
def _means(
    precision: np.ndarray,
    factors: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    scores: np.ndarray,
    members: np.ndarray,
    matches: np.ndarray,
    matrix_: np.ndarray,
    vectors_: np.ndarray,
    plane_: np.ndarray,
    means: np.ndarray,
) -> None:
    matrix, vectors, plane = as_lanes(matrix_), as_lanes(vectors_), as_lanes(plane_)
    size, rank, count = len(precision), pixel_precision.shape[1], len(plane_)
    padding, rhs, mean = size - PLACES * rank, vectors[0], vectors[1]
    for start in range(0, len(members), LANES):
        batch = members[start : start + LANES]
        for i in range(size + count):
            rhs[i] = splat(0)
            for j in range(i + 1 if i < size else padding):
                matrix[i, j] = splat(0)
        load_likelihood(batch, pixel_precision, pixel_information, size, matrix_, vectors_[0])
        _load_plane(batch, matches[start : start + LANES], scores, padding, rank, plane_, mean)
        _border(matrix, padding, rank, plane, rhs, mean)
        for lane in range(LANES):
            vectors_[2, 0, lane] = factors[start + min(lane, len(batch) - 1)]
        factor = vectors[2, 0]
        for i in range(size):
            for j in range(i + 1):
                matrix[i, j] += factor * splat(precision[i, j])
        factorise(matrix, size + count)
        solve(matrix, size + count, rhs)
        for i in range(padding, size):
            for k in range(count):
                mean[i] += plane[k, i] * rhs[size + k]
            mean[i] += rhs[i]
        for lane, place in np.ndindex(len(batch), PLACES):
            for i in range(rank):
                means[start + lane, place, i] = vectors_[1, padding + place * rank + i, lane]
