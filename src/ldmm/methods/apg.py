"""Low-rank completion of the pixels × bands matrix by accelerated proximal gradient.

Minimises μ‖X‖_* + ½‖X − B‖² over the observed voxels (Toh and Yun, 2010). μ falls from step to
step (continuation) and the rank is capped (truncation). The cap rises for as long as held-out
voxels gain from it. With `truncate=False` there is no cap, and μ alone keeps the rank low.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.compute.samples import Samples
from ldmm.compute.simd import LANES, as_lanes, kernel, splat, total, zeros
from ldmm.compute.windows import Training, Window
from ldmm.methods import options, uncapped_apg
from ldmm.methods.base import Estimate, Run
from ldmm.methods.options import true_or_false

MAX_RANK = LANES - 4  # the spare lanes track the next singular vectors
# Low rank is not blind to an offset. Zero is put here, because noise drags the minimum down.
DARK_QUANTILE = 0.02
HELD_OUT_SHARE = 0.05
CONTINUATION = 0.9
FINAL_THRESHOLD = 2e-3  # of the samples' largest singular value
CHECK_EVERY = 10
MAX_CHECKS = 40
LEAST_GAIN = 0.003


@dataclass
class Options(options.Options):
    truncate: bool = True

    def __post_init__(self) -> None:
        self.truncate = true_or_false("truncate", self.truncate)


@dataclass(frozen=True)
class _Iterate:
    """The matrix scores @ loadings.T, with the basis in which the next step looks for it."""

    scores: np.ndarray
    loadings: np.ndarray
    basis: np.ndarray
    threshold: float


def solve(window: Window, run: Run, options: Options) -> Estimate:
    if options.truncate:
        return _solve_capped(window, run)
    return Estimate(uncapped_apg.complete(window.values, window.observed, run.progress))


def _solve_capped(window: Window, run: Run) -> Estimate:
    values, observed, bands = window.values, window.observed, window.values.shape[2]
    dark = np.quantile(values[observed], DARK_QUANTILE)
    matrix, mask = ((values - dark) * observed).reshape(-1, bands), observed.reshape(-1, bands)
    rng = np.random.default_rng(run.seed)
    where = np.flatnonzero(mask)
    held = np.sort(rng.choice(where, min(int(HELD_OUT_SHARE * len(where)), 20_000), replace=False))
    kept = mask.copy()
    kept.flat[held] = False
    training = Samples.of(matrix, kept)
    held_pixels, held_bands = np.divmod(held, bands)

    def held_out_error(x: _Iterate) -> float:
        guess = np.einsum("ij,ij->i", x.scores[held_pixels], x.loadings[held_bands])
        return float(np.sum((guess - matrix.flat[held]) ** 2))

    largest = float(np.linalg.norm(matrix.sum(axis=0)) / np.sqrt(len(matrix)))  # σ₁, nearly
    floor = FINAL_THRESHOLD * largest
    start = _orthonormal(np.c_[matrix.mean(axis=0), rng.standard_normal((bands, LANES - 1))])
    best = _Iterate(zeros(len(matrix)), zeros(bands), start, largest / 2)
    best_error, best_rank, converged = np.inf, 1, True
    for rank in range(1, min(MAX_RANK, bands) + 1):
        trial, error, settled = best, np.inf, False
        steps = _steps(training, best, rank, floor)
        for _ in range(MAX_CHECKS):
            candidate = next(steps)
            latest = held_out_error(candidate)
            settled = candidate.threshold == floor and latest >= error * (1 - LEAST_GAIN)
            if latest <= error:
                trial, error = candidate, latest
            if settled:
                break
        if error >= best_error * (1 - 10 * LEAST_GAIN):
            break
        best, best_error, best_rank, converged = trial, error, rank, settled
        best = replace(best, threshold=largest / 50)
        run.progress(rank / (rank + 2))

    steps = _steps(Samples.of(matrix, mask), replace(best, threshold=floor), best_rank, floor)
    next(steps)
    final = next(steps)
    return Estimate(
        (final.scores @ final.loadings.T + dark).reshape(values.shape), converged=converged
    )


@dataclass(frozen=True)
class Basis:
    """What tiles share: spectrum = loadings·z + noise, where z has a unit normal prior."""

    loadings: np.ndarray
    noise_variance: float
    scene_shape: tuple[int, ...]


def learn(training: Training, run: Run, options: Options) -> Basis:
    sample = training.shards[0]()
    values, observed, completed = sample.values, sample.observed, _solve_capped(sample, run).cube
    spectra = completed[observed.any(axis=2)]
    variances, axes = np.linalg.eigh(spectra.T.astype(float) @ spectra / len(spectra))
    variance = float(np.mean((completed[observed] - values[observed]) ** 2)) + 1e-8
    return Basis((axes * np.sqrt(np.abs(variances)))[:, -MAX_RANK:], variance, training.shape)


def apply(basis: Basis, window: Window, run: Run, options: Options) -> Estimate:
    """With the row space known, completion is a ridge regression for each pixel.

    A shared row space would cap the rank, so without `truncate` each tile is completed alone,
    and the regression serves only for the bands of which the tile has no sample.
    """
    if options.truncate:
        return Estimate(_regressed(basis, window))
    cube, sampled = solve(window, run, options).cube, window.observed.any(axis=(0, 1))
    return Estimate(cube if sampled.all() else np.where(sampled, cube, _regressed(basis, window)))


def _regressed(basis: Basis, window: Window) -> np.ndarray:
    loadings, cube = basis.loadings, np.empty_like(window.values)
    bands, rank = loadings.shape
    outer = (loadings[:, :, None] * loadings[:, None, :]).reshape(bands, -1)
    for row, (samples, mask) in enumerate(zip(window.values, window.observed, strict=True)):
        gram = (mask @ outer).reshape(-1, rank, rank) + basis.noise_variance * np.eye(rank)
        cube[row] = np.linalg.solve(gram, (samples @ loadings)[..., None])[..., 0] @ loadings.T
    return cube


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    basis = zeros(len(vectors))
    basis[:, : min(vectors.shape)] = np.linalg.qr(vectors)[0]
    return basis


def _steps(samples: Samples, x: _Iterate, rank: int, floor: float) -> Iterator[_Iterate]:
    """Yield every CHECK_EVERY-th iterate of Nesterov's sequence from x."""
    previous, pace = x, 1.0
    while True:
        for _ in range(CHECK_EVERY):
            next_pace = (1 + np.sqrt(1 + 4 * pace**2)) / 2
            previous, x = x, _step(samples, x, previous, (pace - 1) / next_pace, rank, floor)
            pace = next_pace
        yield x


def _step(
    samples: Samples, x: _Iterate, previous: _Iterate, momentum: float, rank: int, floor: float
) -> _Iterate:
    """Take a gradient step to G, and shrink G's singular values.

    G is low-rank plus sparse and is never formed. Its singular vectors change little between
    steps, so one step of subspace iteration on the Gram matrix GᵀG keeps up with them.
    """
    loadings = np.stack([(1 + momentum) * x.loadings, -momentum * previous.loadings], axis=1)
    loadings = loadings.astype(np.float32)
    flat = loadings.reshape(len(loadings), -1)
    in_basis, projected = flat.T @ x.basis, np.empty_like(x.scores)

    def project(span: slice) -> np.ndarray:
        sparse, low_rank = zeros(len(flat)), zeros(2 * LANES)
        residual = np.empty(len(flat), np.float32)
        given = x.scores[span], previous.scores[span], loadings, x.basis, in_basis
        _multiply(*samples.within(span), *given, residual, projected[span], sparse, low_rank)
        return sparse + flat @ low_rank

    gram_times_basis = np.sum(threads.each(project, threads.spans(len(projected), 6000)), axis=0)
    squares, rotation = np.linalg.eigh((x.basis.T @ gram_times_basis).astype(np.float64))
    singular, rotation = np.sqrt(np.maximum(squares[::-1], 1e-30)), rotation[:, ::-1]
    shrink = np.maximum(1 - x.threshold / singular, 0) * (np.arange(LANES) < rank)
    return _Iterate(
        projected,
        (gram_times_basis @ (rotation * shrink / singular**2) @ rotation.T).astype(np.float32),
        _orthonormal(gram_times_basis @ rotation),
        max(CONTINUATION * x.threshold, floor),
    )


@kernel
def _multiply(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    scores_: np.ndarray,
    earlier_: np.ndarray,
    loadings_: np.ndarray,
    basis_: np.ndarray,
    in_basis_: np.ndarray,
    residual: np.ndarray,
    projected_: np.ndarray,
    sparse_: np.ndarray,
    low_rank_: np.ndarray,
) -> None:
    """With G = [scores, earlier]·loadingsᵀ + S, where S is the residual on the samples:

    projected = G·basis, sparse += Sᵀ·projected and low_rank += [scores, earlier]ᵀ·projected.
    """
    scores, earlier, loadings = as_lanes(scores_), as_lanes(earlier_), as_lanes(loadings_)
    basis, in_basis, projected = as_lanes(basis_), as_lanes(in_basis_), as_lanes(projected_)
    sparse, low_rank = as_lanes(sparse_), as_lanes(low_rank_)
    for pixel in range(len(projected)):
        first, row, more = starts[pixel], splat(0), splat(0)
        for i in range(LANES):
            row += splat(scores_[pixel, i]) * in_basis[i]
            more += splat(earlier_[pixel, i]) * in_basis[LANES + i]
        for k in range(starts[pixel + 1] - first):
            band = bands[first + k]
            fitted = scores[pixel] * loadings[band, 0] + earlier[pixel] * loadings[band, 1]
            residual[k] = values[first + k] - total(fitted)
            more += splat(residual[k]) * basis[band]
        projected[pixel] = row = row + more
        for k in range(starts[pixel + 1] - first):
            sparse[bands[first + k]] += splat(residual[k]) * row
        for i in range(LANES):
            low_rank[i] += splat(scores_[pixel, i]) * row
            low_rank[LANES + i] += splat(earlier_[pixel, i]) * row
