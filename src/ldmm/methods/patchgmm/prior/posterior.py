"""The exact Gaussian posterior of patches under one prior, sixteen patches at a time.

    covariance = (C⁻¹ + blockdiag(A₁ … A₉))⁻¹,      mean = covariance·(C⁻¹·μ + (h₁ … h₉))

N(μ, C) is the prior, over PLACES·rank scores; A and h are each pixel's `Likelihood`. Nothing of
size (patch × patch) outlives a batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from ldmm.compute.cholesky import (
    BLOCK,
    factorise,
    invert,
    sketch_root,
    solve,
    solve_lower,
    workspace,
)
from ldmm.compute.simd import LANES, Lanes, as_lanes, kernel, round_up, routine, splat, zeros
from ldmm.methods.patchgmm.grid import PLACES
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Moments


@dataclass(frozen=True)
class Prior:
    """A Gaussian in information form, padded in front with unit variables to whole blocks."""

    precision: np.ndarray
    information: np.ndarray
    constant: float  # log |C| + μᵀ·C⁻¹·μ
    whitening: np.ndarray  # the inverse of the covariance's Cholesky factor, without the padding

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "Prior":
        padding = round_up(len(mean), BLOCK) - len(mean)
        factor = np.linalg.cholesky(covariance)
        whitening = linalg.lapack.dtrtri(factor, lower=True)[0]
        inverse = whitening.T @ whitening
        precision = np.eye(padding + len(mean), dtype=np.float32)
        precision[padding:, padding:] = inverse
        information = np.pad(inverse @ mean, (padding, 0)).astype(np.float32)
        constant = 2 * np.log(np.diag(factor)).sum() + mean @ inverse @ mean
        return cls(precision, information, constant, whitening)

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

    def centres(self, data: Likelihood, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean and covariance of each patch's centre pixel."""
        size, rank = len(self.information), data.precision.shape[1]
        means, covariances = zeros(len(members)), zeros(len(members), rank)
        _centres(*self._arguments(data, members), workspace(size, size), means, covariances)
        return means, covariances

    def e_step(
        self, data: Likelihood, members: np.ndarray, moments: Moments
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Add to the pixels' moments. Return the patches' means, and their Σ and log |Σ| summed.

        The covariances are sketched, at half the cost. EM needs only their sums, which are close.
        """
        rank, probes = data.precision.shape[1], _probes(data.precision.shape[1])
        means = np.empty((len(members), PLACES * rank), np.float32)
        roots = np.empty((PLACES * rank, -(-len(members) // LANES), *probes.shape[1:]), np.float32)
        scratch = workspace(*probes.shape[:2]), workspace(rank, rank)
        sums = moments.patches, moments.first, moments.second
        log_volume = _e_step(*self._arguments(data, members), probes, *scratch, *sums, means, roots)
        roots = roots.reshape(len(roots), -1)
        return means, roots @ roots.T, log_volume


@cache
def _probes(rank: int) -> np.ndarray:
    """Return a (size, about rank, LANES) matrix Ξ whose Ξ·Ξᵀ is the identity on average over lanes.

    Each score has one probe, and shares it with other components in the other places, which it
    hardly depends on. Hadamard signs make even those terms cancel between the lanes.
    """
    size, count = round_up(PLACES * rank, BLOCK), round_up(max(rank, PLACES), BLOCK)
    probes, signs = zeros(size, count), linalg.hadamard(LANES)
    for place, i in np.ndindex(PLACES, rank):
        probes[size - (PLACES - place) * rank + i, (i + place) % count] = signs[place]
    return probes


class Candidates:
    """Several priors of one size, among which patches choose."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._precisions = np.array([prior.precision for prior in priors])
        self._informations = np.array([prior.information for prior in priors])
        self._constants = np.array([prior.constant for prior in priors])

    def evidence(self, data: Likelihood, members: np.ndarray) -> np.ndarray:
        """Return (patches, priors) log marginal likelihoods, up to a term that the priors share."""
        count, size = self._informations.shape
        twice = np.empty((len(members), count))
        given = self._precisions, self._informations, data.precision, data.information
        scratch = workspace(size, size), workspace(size, size), zeros(2, size)
        _evidence(members, *given, *scratch, twice)
        return (twice - self._constants) / 2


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
    rank, places = pixel_precision.shape[1], batch.shape[1]
    for place in range(places):
        corner = np.uint64(size - (places - place) * rank)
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
    precisions: np.ndarray,
    informations: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    seen_: np.ndarray,
    matrix_: np.ndarray,
    vectors_: np.ndarray,
    twice: np.ndarray,
) -> None:
    seen, matrix, vectors = as_lanes(seen_), as_lanes(matrix_), as_lanes(vectors_)
    size = informations.shape[1]
    for start in range(0, len(members), LANES):
        batch = members[start : start + LANES]
        for i in range(size):
            vectors[1, i] = splat(0)
            for j in range(i + 1):
                seen[i, j] = splat(0)
        load_likelihood(batch, pixel_precision, pixel_information, size, seen_, vectors_[1])
        for k in range(len(precisions)):
            for i in range(size):
                vectors[0, i] = vectors[1, i] + splat(informations[k, i])
                for j in range(i + 1):
                    matrix[i, j] = seen[i, j] + splat(precisions[k, i, j])
            factorise(matrix, size)
            solve_lower(matrix, size, vectors[0])
            for lane in range(len(batch)):
                fit, pivots = 0.0, 1.0
                for i in range(size):
                    fit += np.float64(vectors_[0, i, lane]) ** 2
                    pivots *= matrix_[i, i, lane]
                twice[start + lane, k] = fit + 2 * np.log(pivots + 1e-300)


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


@routine
def _outer(root: Lanes, first: int, count: int, block: Lanes) -> None:
    """Set the lower triangle of `block` to that of root·rootᵀ, from row and column `first` on."""
    for i in range(np.uint64(len(block))):
        for j in range(i + np.uint64(1)):
            summed = splat(0)
            for k in range(count):
                summed += root[first + i, k] * root[first + j, k]
            block[i, j] = summed


@kernel
def _e_step(
    members: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    pixel_precision: np.ndarray,
    pixel_information: np.ndarray,
    matrix: np.ndarray,
    vectors: np.ndarray,
    probes: np.ndarray,
    root_: np.ndarray,
    block: np.ndarray,
    patches: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    means: np.ndarray,
    roots_: np.ndarray,
) -> float:
    root, roots, count = as_lanes(root_), as_lanes(roots_), probes.shape[1]
    size, rank = len(information), pixel_precision.shape[1]
    padding, log_volume = size - PLACES * rank, 0.0
    for start in range(0, len(members), LANES):
        batch = members[start : start + LANES]
        _condition(
            batch, precision, information, pixel_precision, pixel_information, matrix, vectors
        )
        sketch_root(as_lanes(matrix), size, as_lanes(probes), root)
        for lane in range(LANES):
            vectors[1, 0, lane] = lane < len(batch)
        in_use = as_lanes(vectors)[1, 0]
        for i in range(PLACES * rank):
            for k in range(count):
                roots[i, start // LANES, k] = root[padding + i, k] * in_use
        for place in range(PLACES):
            corner = np.uint64(padding + place * rank)
            _outer(root, corner, count, as_lanes(block))
            for lane in range(len(batch)):
                pixel = np.uint64(batch[lane, place])
                patches[pixel] += 1
                pivots = 1.0
                for i in range(np.uint64(rank)):
                    mean = vectors[0, corner + i, lane]
                    means[start + lane, np.uint64(place * rank) + i] = mean
                    first[pixel, i] += mean
                    pivots *= matrix[corner + i, corner + i, lane]
                    for j in range(i + np.uint64(1)):
                        second[pixel, i, j] += (
                            block[i, j, lane] + mean * vectors[0, corner + j, lane]
                        )
                log_volume += 2 * np.log(pivots)
    return log_volume
