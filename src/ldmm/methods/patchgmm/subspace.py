"""The spectral model: spectrum = mean + loadings·z + noise, with a noise variance for each band."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import LANES, zeros
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.smoothing import smooth_along_bands

OVERSHOOT = 1.7  # EM's steps are too short; below 2, longer ones still converge
NOISE_PRIOR_SAMPLES = 2
SMOOTH = [1.5, 0.01, 0.05]


@dataclass(frozen=True)
class Likelihood:
    """What each pixel's samples say about its scores: log p = −½ zᵀ·precision·z + shiftᵀ·z."""

    precision: np.ndarray  # (pixels, rank, LANES)
    shift: np.ndarray  # (pixels, LANES)


@dataclass(frozen=True)
class Moments:
    """Weighted sums, for each pixel, of 1, E[z] and E[z·zᵀ] over the patches that hold it."""

    weight: np.ndarray
    first: np.ndarray
    second: np.ndarray  # the lower triangle

    @classmethod
    def empty(cls, pixels: int, rank: int) -> "Moments":
        return cls(np.zeros(pixels, np.float32), zeros(pixels), zeros(pixels, rank))


def noise_floor(loadings: np.ndarray) -> float:
    """Return the least noise variance that float32 Cholesky factors can bear."""
    return 1e-6 * float(np.sum(loadings**2)) / len(loadings) + 1e-14


def in_lanes(array: np.ndarray) -> np.ndarray:
    """Pad the last axis, which counts components, to LANES."""
    padded = zeros(*array.shape[:-1])
    padded[..., : array.shape[-1]] = array
    return padded


@dataclass(frozen=True)
class Subspace:
    mean: np.ndarray  # (bands,)
    loadings: np.ndarray  # (bands, rank), strongest first; the scores z have unit variance
    noise: np.ndarray  # (bands,)
    doubt: np.ndarray | None = None  # (bands, rank, rank): the loadings' covariance over the noise

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    def leading(self, rank: int) -> "Subspace":
        """Return a coarser model, in which the other components count as noise."""
        noise = self.noise + np.sum(self.loadings[:, rank:] ** 2, axis=1)
        doubt = None if self.doubt is None else self.doubt[:, :rank, :rank]
        return Subspace(self.mean, self.loadings[:, :rank], noise, doubt)

    def likelihood(self, grid: Grid) -> Likelihood:
        weighted = self.loadings / self.noise[:, None]
        per_band = weighted[:, :, None] * self.loadings[:, None, :]
        if self.doubt is not None:  # variational Bayes: uncertain loadings shrink the scores
            per_band += self.doubt
        per_band, weighted = in_lanes(per_band).reshape(len(weighted), -1), in_lanes(weighted)
        mean = self.mean.astype(np.float32)
        result = Likelihood(
            np.empty((len(grid.mask), self.rank, LANES), np.float32), zeros(len(grid.mask))
        )

        def add_up(span: slice) -> None:
            mask = grid.mask[span]
            np.matmul(mask, per_band, out=result.precision[span].reshape(len(mask), -1))
            np.matmul(grid.values[span] - mask * mean, weighted, out=result.shift[span])

        threads.each(add_up, grid.chunks)
        return result

    def spectra(self, scores: np.ndarray) -> np.ndarray:
        return scores @ in_lanes(self.loadings).T + self.mean.astype(np.float32)

    def variances(self, covariances: np.ndarray) -> np.ndarray:
        """Return each voxel's variance, given (pixels, rank, LANES) covariances of the scores."""
        outer = in_lanes(self.loadings[:, :, None] * self.loadings[:, None, :])
        flat = covariances.reshape(len(covariances), -1) @ outer.reshape(len(outer), -1).T
        return np.maximum(flat, 0, out=flat)

    def refit(self, grid: Grid, moments: Moments, smooth: bool) -> tuple["Subspace", np.ndarray]:
        """Regress each band on the scores. Return the model, and the map from old scores to new."""
        gram, cross, squares = self._statistics(grid, moments)
        counts, rank = gram[:, -1, -1], self.rank
        old = np.c_[self.loadings, np.zeros(len(gram))]  # the statistics are about the old mean

        # A weak pull toward the adjacent bands decides those that have too few samples.
        absolute = np.c_[self.loadings, self.mean]
        adjacent = np.pad(absolute, ((1, 1), (0, 0)), mode="reflect")
        step = (adjacent[:-2] + adjacent[2:]) / 2 - absolute
        pull = self.noise[:, None] / (10 * np.mean(step**2, axis=0) + self.noise[:, None])
        inverse = np.linalg.inv(gram + pull[:, :, None] * np.eye(rank + 1))
        fitted = np.einsum("bij,bj->bi", inverse, cross + pull * (old + step))
        fitted = old + OVERSHOOT * (fitted - old)
        if smooth and (strength := self._smoothing_strength()) > 0:
            fitted[:, -1] += self.mean
            fitted = smooth_along_bands(fitted, (counts + 1) / (strength * self.noise))
            fitted[:, -1] -= self.mean

        misfit = squares + np.einsum(
            "bi,bi->b", np.einsum("bij,bj->bi", gram, fitted) - 2 * cross, fitted
        )
        misfit = np.maximum(misfit, 0) * (1 + (rank + 1) / (counts + 1))
        typical = np.minimum(np.median(self.noise), squares / (counts + 1e-9) + (counts < 3))
        noise = (misfit + NOISE_PRIOR_SAMPLES * typical) / (counts + NOISE_PRIOR_SAMPLES)
        noise = np.maximum(noise, noise_floor(fitted[:, :rank]))

        pooled = gram.sum(axis=0) / counts.sum()
        centre = pooled[:rank, -1]
        root = np.linalg.cholesky(
            pooled[:rank, :rank] - np.outer(centre, centre) + 1e-5 * np.eye(rank)
        )
        rotation = np.linalg.svd(fitted[:, :rank] @ root, full_matrices=False)[2]
        backward = root @ rotation.T
        doubt = backward.T @ inverse[:, :rank, :rank] @ backward
        refitted = Subspace(self.mean + fitted[:, -1], fitted[:, :rank] @ backward, noise, doubt)
        return refitted, np.linalg.inv(backward)

    def _smoothing_strength(self) -> float:
        """Smooth noisy loadings only: on clean data their wiggles are real."""
        share = np.median(self.noise) / (np.sum(self.loadings**2) / len(self.noise) + 1e-30)
        return float(np.interp(share, SMOOTH[1:], [0, SMOOTH[0]]))

    def _statistics(self, grid: Grid, moments: Moments) -> tuple[np.ndarray, ...]:
        """Return each band's sums of E[x·xᵀ], y·E[x] and y² with x = (z, 1), y = sample − mean."""
        rank, mean = self.rank, self.mean.astype(np.float32)

        def add_up(span: slice) -> np.ndarray:
            mask, weight = grid.mask[span], moments.weight[span, None]
            share = 1 / np.maximum(weight, 1e-9)  # each sample counts once
            first = np.c_[moments.first[span, :rank], weight] * share
            centred = grid.values[span] - mask * mean
            second = (mask * share).T @ moments.second[span].reshape(len(mask), -1)
            sums = np.c_[second, mask.T @ first, centred.T @ first, first[:, -1] @ centred**2]
            return sums.astype(float)

        sums = sum(threads.stream(add_up, grid.chunks), np.zeros(()))
        second, first, cross, squares = np.split(
            sums, np.cumsum([rank * LANES, rank + 1, rank + 1]), axis=1
        )
        gram = np.empty((len(sums), rank + 1, rank + 1))
        lower = second.reshape(-1, rank, LANES)[:, :, :rank]
        gram[:, :rank, :rank] = lower + np.tril(lower, -1).mT
        gram[:, -1] = gram[:, :, -1] = first
        return gram, cross, squares[:, 0]
