"""The spectral model, a factor analysis. For a pixel's spectrum x, of shape (bands,):

    x = mean + loadings·z + e,      e ~ N(0, diag(noise / weights))

The scores z have shape (rank,), and their prior is the mixture's. Each sample has a weight.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import (
    LANES,
    as_lanes,
    in_lanes,
    kernel,
    splat,
    zeros,
)
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.prior.smoothing import smooth_along_bands

# EM's steps are too short. Below 2, longer ones still converge.
OVER_RELAXATION = 1.7
# The noise takes each step twice, as a ratio, but the second time by no more than these.
SECOND_NOISE_STEP = (0.5, 1.2)
# The median band counts as so many samples of each band's noise, which decides scant bands.
NOISE_PRIOR_SAMPLES = 2
# A band's loadings have a prior about those of the adjacent bands, with this many times the
# variance that bands show about their neighbours: too weak to matter where there are samples.
ADJACENT_BAND_VARIANCE = 10
# EM takes the scores for known, and so understates the variance of the loadings by about this.
LOADING_VARIANCE_FACTOR = 2.0


@dataclass(frozen=True)
class Likelihood:
    """What a pixel's samples say of its scores: log p = informationᵀ·z − ½ zᵀ·precision·z."""

    precision: np.ndarray  # (pixels, rank, LANES)
    information: np.ndarray  # (pixels, LANES)

    @classmethod
    def empty(cls, pixels: int, rank: int) -> "Likelihood":
        return cls(zeros(pixels, rank), zeros(pixels))

    @property
    def rank(self) -> int:
        return self.precision.shape[1]


@dataclass(frozen=True)
class Moments:
    """Sums, for each pixel, of 1, E[z] and E[z·zᵀ] over the patches that hold it."""

    patches: np.ndarray
    first: np.ndarray
    second: np.ndarray  # only the lower triangle counts

    @classmethod
    def empty(cls, pixels: int, rank: int) -> "Moments":
        return cls(np.zeros(pixels, np.float32), zeros(pixels), zeros(pixels, rank))

    def clear(self) -> None:
        def work(span: slice) -> None:
            self.patches[span] = self.first[span] = self.second[span] = 0

        threads.each(work, threads.spans(len(self.patches), 4 * CHUNK))


def noise_floor(loadings: np.ndarray) -> float:
    """Return the least noise variance that float32 Cholesky factors can bear."""
    return 1e-6 * float(np.sum(loadings**2)) / len(loadings) + 1e-14


@dataclass(frozen=True)
class Subspace:
    mean: np.ndarray  # (bands,)
    loadings: np.ndarray  # (bands, rank), strongest first; the scores z have unit variance
    noise_variance: np.ndarray  # (bands,)
    loading_covariance: np.ndarray | None = None  # (bands, rank, rank), in units of the noise

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    @property
    def signal(self) -> float:
        """Return the variance that the components give an average band."""
        return float(np.sum(self.loadings**2)) / len(self.loadings)

    def leading(self, rank: int) -> "Subspace":
        """Return a coarser model, in which the other components count as noise."""
        noise = self.noise_variance + np.sum(self.loadings[:, rank:] ** 2, axis=1)
        covariance = self.loading_covariance
        if covariance is not None:
            covariance = covariance[:, :rank, :rank]
        return Subspace(self.mean, self.loadings[:, :rank], noise, covariance)

    def likelihood(
        self,
        grid: Grid,
        pixels: np.ndarray | slice = slice(None),
        out: Likelihood | None = None,
    ) -> Likelihood:
        """Over a pixel's samples, precision = Σ w·E[v·vᵀ]/ψ, information = Σ w·v·(x − m)/ψ.

        Only these `pixels` get their sums.
        """
        wanted = np.zeros(len(grid.counts), bool)
        wanted[pixels] = True
        weighted = self.loadings / self.noise_variance[:, None]
        per_band = weighted[:, :, None] * self.loadings[:, None, :]
        if self.loading_covariance is not None:
            per_band += self.loading_covariance  # variational Bayes: this shrinks the scores
        model = self.mean.astype(np.float32), in_lanes(weighted), in_lanes(per_band)
        result = out or Likelihood.empty(len(grid.counts), self.rank)

        def add_up(span: slice) -> None:
            given = *grid.samples.within(span), grid.samples.weights, *model, wanted[span]
            _sum_over_bands(*given, result.information[span], result.precision[span])

        threads.each(add_up, grid.samples.pieces)
        return result

    def spectra(self, scores: np.ndarray) -> np.ndarray:
        return scores @ in_lanes(self.loadings).T + self.mean.astype(np.float32)

    def variances(self, covariances: np.ndarray) -> np.ndarray:
        """Return each voxel's variance, given (pixels, rank, LANES) covariances of the scores."""
        (i, j), loadings = np.tril_indices(self.rank), self.loadings.T.astype(np.float32)
        outer = loadings[i] * loadings[j] * (2 - (i == j)).astype(np.float32)[:, None]
        flat = np.take(covariances.reshape(len(covariances), -1), i * LANES + j, axis=1) @ outer
        return np.maximum(flat, 0, out=flat)

    def misfit(self, sums: np.ndarray) -> float:
        """Return −2·E[log p(samples | scores)], up to a constant, from the `band_sums`."""
        gram, cross, squares = self._statistics(sums)
        squares = _residual_squares(gram, cross, squares, np.c_[self.loadings, np.zeros(len(gram))])
        noise, counts = self.noise_variance, sums[:, -1, 3]
        return float(np.sum(squares / noise + counts * np.log(noise)))

    def m_step(
        self, sums: np.ndarray, smooth: bool, accelerate: bool, seams: tuple[int, ...] = ()
    ) -> tuple["Subspace", np.ndarray]:
        """Regress each band on (z, 1), from an E step's `band_sums`. No prior spans the `seams`.

        Return the new model, and the (rank, rank) map from the old scores to its own.
        """
        gram, cross, squares = self._statistics(sums)
        weights, counts, rank = gram[:, -1, -1], sums[:, -1, 3], self.rank
        fitted, covariance = self._regress(gram, cross, counts * accelerate, seams)
        if smooth:
            fitted[:, -1] += self.mean
            precision = (weights + 1) / (LOADING_VARIANCE_FACTOR * self.noise_variance)
            runs = (np.split(array, seams) for array in (fitted, precision))
            fitted = np.concatenate([*map(smooth_along_bands, *runs)])
            fitted[:, -1] -= self.mean

        residual_squares = _residual_squares(gram, cross, squares, fitted)
        residual_squares *= 1 + (rank + 1) / (counts + 1)
        own_variance = np.where(counts < 3, np.inf, squares / (counts + 1e-9))
        typical = np.minimum(np.median(self.noise_variance), own_variance)
        noise = (residual_squares + NOISE_PRIOR_SAMPLES * typical) / (counts + NOISE_PRIOR_SAMPLES)
        if accelerate:
            noise *= np.clip(noise / self.noise_variance, *SECOND_NOISE_STEP)
        noise = np.maximum(noise, noise_floor(fitted[:, :rank]))

        backward = _principal_axes(fitted[:, :rank], gram.sum(axis=0) / weights.sum())
        covariance = backward.T @ covariance[:, :rank, :rank] @ backward
        refitted = Subspace(
            self.mean + fitted[:, -1], fitted[:, :rank] @ backward, noise, covariance
        )
        return refitted, np.linalg.inv(backward)

    def _regress(
        self, gram: np.ndarray, cross: np.ndarray, counts: np.ndarray, seams: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each band's loadings and change of mean, and their covariance over the noise."""
        old = np.c_[self.loadings, np.zeros(len(gram))]
        # A weak prior about the adjacent bands decides those that have too few samples.
        absolute = np.c_[self.loadings, self.mean]
        runs = (np.pad(run, ((1, 1), (0, 0)), mode="reflect") for run in np.split(absolute, seams))
        step = np.concatenate([(run[:-2] + run[2:]) / 2 for run in runs]) - absolute
        prior_variance = ADJACENT_BAND_VARIANCE * np.mean(step**2, axis=0)
        ridge = self.noise_variance[:, None] / (prior_variance + self.noise_variance[:, None])
        inverse = np.linalg.inv(gram + ridge[:, :, None] * np.eye(self.rank + 1))
        fitted = np.einsum("bij,bj->bi", inverse, cross + ridge * (old + step / 2))
        support = counts / (counts + 2 * self.rank)  # scant bands would oscillate
        relaxation = 1 + (OVER_RELAXATION - 1) * support
        return old + relaxation[:, None] * (fitted - old), inverse

    def band_sums(self, grid: Grid, moments: Moments) -> np.ndarray:
        """Return what `m_step` needs of these samples. Sums of several grids add up."""
        rank, mean = self.rank, self.mean.astype(np.float32)

        def add_up(span: slice) -> np.ndarray:
            sums, samples = zeros(len(mean), rank + 3), grid.samples
            pixels = moments.patches[span], moments.first[span], moments.second[span]
            _sum_over_pixels(*samples.within(span), samples.weights, mean, *pixels, sums)
            return sums

        sums = np.zeros((len(mean), rank + 3, LANES))
        for part in threads.stream(add_up, grid.samples.pieces):
            sums += part
        return sums

    def _statistics(self, sums: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each band's Σw of E[x·xᵀ], y·E[x] and y², for x = (z, 1), y = sample − mean."""
        rank = self.rank
        lower, (weights, totals, squares) = sums[:, :rank, :rank], sums[:, -1, :3].T
        gram = np.empty((len(sums), rank + 1, rank + 1))
        gram[:, :rank, :rank] = np.tril(lower) + np.tril(lower, -1).mT
        gram[:, -1] = gram[:, :, -1] = np.c_[sums[:, rank, :rank], weights]
        return gram, np.c_[sums[:, rank + 1, :rank], totals], squares


def _residual_squares(
    gram: np.ndarray, cross: np.ndarray, squares: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    explained = np.sum((2 * cross - np.einsum("bij,bj->bi", gram, fitted)) * fitted, axis=1)
    return np.maximum(squares - explained, 0)


def _principal_axes(loadings: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the map to these scores from white ones whose loadings are orthogonal."""
    rank = loadings.shape[1]
    covariance = moments[:rank, :rank] - np.outer(moments[:rank, -1], moments[:rank, -1])
    root = np.linalg.cholesky(covariance + 1e-5 * np.eye(rank))
    return root @ np.linalg.svd(loadings @ root, full_matrices=False)[2].T


@kernel
def _sum_over_bands(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    mean: np.ndarray,
    vectors_: np.ndarray,
    matrices_: np.ndarray,
    wanted: np.ndarray,
    information_: np.ndarray,
    precision_: np.ndarray,
) -> None:
    vectors, matrices = as_lanes(vectors_), as_lanes(matrices_)
    information, precision = as_lanes(information_), as_lanes(precision_)
    last = matrices.shape[1] - 1
    for pixel in range(len(wanted)):
        if not wanted[pixel]:
            continue
        first, stop = np.uint64(starts[pixel]), np.uint64(starts[pixel + 1])
        summed = splat(0)
        for k in range(first, stop):
            summed += splat(weights[k] * (values[k] - mean[bands[k]])) * vectors[bands[k]]
        information[pixel] = summed
        for i in range(0, last + 1, 4):  # four sums at once, so that the additions overlap
            rows = i, min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a = b = c = d = splat(0)
            for k in range(first, stop):
                w, band = splat(weights[k]), bands[k]
                a, b = a + w * matrices[band, rows[0]], b + w * matrices[band, rows[1]]
                c, d = c + w * matrices[band, rows[2]], d + w * matrices[band, rows[3]]
            precision[pixel, rows[0]], precision[pixel, rows[1]] = a, b
            precision[pixel, rows[2]], precision[pixel, rows[3]] = c, d


@kernel
def _sum_over_pixels(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    mean: np.ndarray,
    patches: np.ndarray,
    first_: np.ndarray,
    second_: np.ndarray,
    sums_: np.ndarray,
) -> None:
    """Each band's rows of `sums` are w·z·zᵀ, then w·z, then w·y·z, then (w, w·y, w·y², 1)."""
    first, second, sums = as_lanes(first_), as_lanes(second_), as_lanes(sums_)
    rank = second.shape[1]
    for pixel in range(len(patches)):
        if patches[pixel] == 0:
            continue
        each = np.float32(1) / patches[pixel]  # a sample counts once, in however many patches
        start, stop = np.uint64(starts[pixel]), np.uint64(starts[pixel + 1])
        for k in range(start, stop):
            band, w = bands[k], weights[k]
            y, share = values[k] - mean[band], splat(w * each)
            for i in range(rank):
                sums[band, i] += share * second[pixel, i]
            sums[band, rank] += share * first[pixel]
            sums[band, rank + 1] += share * splat(y) * first[pixel]
            sums_[band, rank + 2, 0] += w
            sums_[band, rank + 2, 1] += w * y
            sums_[band, rank + 2, 2] += w * y * y
            sums_[band, rank + 2, 3] += 1
