"""The exact Gaussian posterior of patches under one prior, sixteen patches at a time.

    covariance = (C⁻¹ + blockdiag(A₁ … A₉))⁻¹,      mean = covariance·(C⁻¹·μ + (h₁ … h₉))

N(μ, C) is the prior, over PLACES·rank scores; A and h are each pixel's `Likelihood`. Nothing of
size (patch × patch) outlives a batch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldmm.compute.cholesky import BLOCK, factorise, invert, solve, workspace
from ldmm.compute.simd import LANES, as_lanes, kernel, round_up, routine, splat, total, zeros
from ldmm.methods.patchgmm.grid import PLACES
from ldmm.methods.patchgmm.subspace import Likelihood, Moments


@dataclass(frozen=True)
class Prior:
    """A Gaussian in information form, padded in front with unit variables to whole blocks."""

    precision: np.ndarray
    information: np.ndarray
    constant: float

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "Prior":
        padding = round_up(len(mean), BLOCK) - len(mean)
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        lower = linalg.lapack.dpotri(factor, lower=True)[0]
        inverse = lower + np.tril(lower, -1).T
        precision = np.eye(padding + len(mean), dtype=np.float32)
        precision[padding:, padding:] = inverse
        information = np.pad(inverse @ mean, (padding, 0)).astype(np.float32)
        return cls(
            precision, information, 2 * np.log(np.diag(factor)).sum() + mean @ inverse @ mean
        )

    def _arguments(self, data: Likelihood, members: np.ndarray) -> tuple[np.ndarray, ...]:
        size = len(self.information)
        return (
            members,
            self.precision,
            self.information,
            data.precision,
            data.information,
            workspace(size, size),
            zeros(2, size),
        )

    def evidence(self, data: Likelihood, members: np.ndarray) -> np.ndarray:
        """Return each patch's log marginal likelihood, up to a term that all priors share."""
        twice = np.empty(len(members))
        _evidence(*self._arguments(data, members), twice)
        return (twice - self.constant) / 2

    def centres(self, data: Likelihood, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean and covariance of each patch's centre pixel."""
        size, rank = len(self.information), data.precision.shape[1]
        means, covariances = zeros(len(members)), zeros(len(members), rank)
        _centres(*self._arguments(data, members), workspace(size, size), means, covariances)
        return means, covariances

    def e_step(
        self, data: Likelihood, members: np.ndarray, moments: Moments
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add to the pixels' moments; return the patches' means and their summed covariance."""
        size, length = len(self.information), PLACES * data.precision.shape[1]
        means, lower = np.empty((len(members), length), np.float32), np.zeros((length, length))
        _e_step(
            *self._arguments(data, members),
            workspace(size, size),
            moments.patches,
            moments.first,
            moments.second,
            means,
            lower,
        )
        return means, lower + np.tril(lower, -1).T


@routine
def load_likelihood(
    batch: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    size: int,
    matrix: np.ndarray,
    vector: np.ndarray,
) -> None:
    """Add each patch's A to the lower triangle of its lane of `matrix`, and its h to `vector`."""
    rank = pixel_precision.shape[1]
    for place in range(PLACES):
        corner = np.uint64(size - (PLACES - place) * rank)
        for lane in range(len(batch)):
            pixel = np.uint64(batch[lane, place])
            for i in range(np.uint64(rank)):
                vector[corner + i, lane] += pixel_information[pixel, i]
                for j in range(i + np.uint64(1)):
                    matrix[corner + i, corner + j, lane] += pixel_precision[pixel, i, j]


@routine
def _condition(
    batch: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    matrix_: np.ndarray,
    vectors_: np.ndarray,
) -> None:
    """Leave the factor in `matrix`, and the posterior mean and information in `vectors`."""
    matrix, vectors = as_lanes(matrix_), as_lanes(vectors_)
    size = len(information)
    for i in range(size):
        vectors[1, i] = splat(information[i])
        for j in range(i + 1):
            matrix[i, j] = splat(precision[i, j])
    load_likelihood(batch, pixel_precision, pixel_information, size, matrix_, vectors_[1])
    for i in range(size):
        vectors[0, i] = vectors[1, i]
    factorise(matrix, size)
    solve(matrix, size, vectors[0])


@kernel
def _evidence(
    members: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    matrix: np.ndarray,
    vectors: np.ndarray,
    twice: np.ndarray,
) -> None:
    for start in range(0, len(members), LANES):
        batch = members[start : start + LANES]
        _condition(
            batch, precision, information, pixel_precision, pixel_information, matrix, vectors
        )
        for lane in range(len(batch)):
            fit, pivots = 0.0, 1.0
            for i in range(len(information)):
                fit += np.float64(vectors[0, i, lane]) * vectors[1, i, lane]
                pivots *= matrix[i, i, lane]
            twice[start + lane] = fit + 2 * np.log(pivots + 1e-300)


@kernel
def _centres(
    members: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    matrix: np.ndarray,
    vectors: np.ndarray,
    root: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
) -> None:
    size, rank = len(information), pixel_precision.shape[1]
    corner = size - rank
    for start in range(0, len(members), LANES):
        batch = members[start : start + LANES]
        _condition(
            batch, precision, information, pixel_precision, pixel_information, matrix, vectors
        )
        invert(as_lanes(matrix), size, corner, as_lanes(root))
        for lane in range(len(batch)):
            for i in range(rank):
                means[start + lane, i] = vectors[0, corner + i, lane]
                for j in range(rank):
                    entry = matrix[corner + max(i, j), corner + min(i, j), lane]
                    covariances[start + lane, i, j] = entry


@kernel
def _e_step(
    members: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    matrix_: np.ndarray,
    vectors: np.ndarray,
    root: np.ndarray,
    patches: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    means: np.ndarray,
    lower: np.ndarray,
) -> None:
    matrix, size, rank = as_lanes(matrix_), len(information), pixel_precision.shape[1]
    padding = size - PLACES * rank
    for start in range(0, len(members), LANES):
        batch = members[start : start + LANES]
        _condition(
            batch, precision, information, pixel_precision, pixel_information, matrix_, vectors
        )
        invert(matrix, size, padding, as_lanes(root))
        for lane in range(LANES):
            vectors[1, 0, lane] = lane < len(batch)
        in_use = as_lanes(vectors)[1, 0]
        for i in range(PLACES * rank):
            for j in range(i + 1):
                lower[i, j] += total(matrix[padding + i, padding + j] * in_use)
        for place in range(PLACES):
            corner = np.uint64(padding + place * rank)
            for lane in range(len(batch)):
                pixel = np.uint64(batch[lane, place])
                patches[pixel] += 1
                for i in range(np.uint64(rank)):
                    mean = vectors[0, corner + i, lane]
                    means[start + lane, np.uint64(place * rank) + i] = mean
                    first[pixel, i] += mean
                    for j in range(i + np.uint64(1)):
                        entry = matrix_[corner + i, corner + j, lane]
                        second[pixel, i, j] += entry + mean * vectors[0, corner + j, lane]
