"""Fine spectral detail, outside the subspace, for pixels that show many of their bands.

Such a pixel's spectrum is modelled as a linear function of its neighbours' scores plus a residual
with a full bands × bands covariance. Its missing bands get their conditional mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldmm.compute import threads
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.subspace import Subspace

CONTEXT_RANK = 8
FEWEST_SAMPLES = 24  # in a pixel, unless that is more than half its bands
LEAST_SHARE = 0.2  # of its bands
TRAINING_VOXELS = 2_500_000
ROUNDS = 10
_CG_STEPS = 8
_PRIOR_VOXELS = 20  # steadies the variance of a band that is seldom missing
_CHUNK = 512


def well_sampled(grid: Grid) -> np.ndarray:
    bands = grid.values.shape[1]
    needed = max(min(FEWEST_SAMPLES, bands / 2), LEAST_SHARE * bands)
    return grid.inner_counts >= needed


def _context(grid: Grid, scores: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Return the eight neighbours' scores, and a one. Edges mirror."""
    index = np.pad(np.arange(len(scores)).reshape(grid.shape), 1, mode="reflect").ravel()
    around = scores[index[grid.members[pixels, :-1]]].reshape(len(pixels), -1)
    return np.pad(around, ((0, 0), (0, 1)), constant_values=1)


@dataclass(frozen=True)
class Detail:
    axes: np.ndarray  # (bands, CONTEXT_RANK): what is taken from a neighbour
    coefficients: np.ndarray  # (context, bands)
    precision: np.ndarray  # (bands, bands)
    variance_ratio: np.ndarray  # each band's error with this stage over that without it

    @classmethod
    def fit(
        cls,
        grid: Grid,
        filled: np.ndarray,
        variance: np.ndarray,
        subspace: Subspace,
        rng: np.random.Generator,
    ) -> "Detail | None":
        """Fit by stochastic EM from the `filled` spectra, if enough pixels are well sampled."""
        noise = subspace.noise
        bands, pixels = len(noise), np.flatnonzero(well_sampled(grid))
        if len(pixels) < 2 * (bands + 8 * CONTEXT_RANK) or bands == 1:
            return None
        count = min(len(pixels), max(TRAINING_VOXELS // bands, 16 * bands))
        pixels = np.sort(rng.choice(pixels, count, replace=False))
        missing, spectra = (~grid.observed[pixels]).astype("f4"), filled[pixels]
        axes = np.linalg.qr(subspace.loadings[:, :CONTEXT_RANK])[0].astype("f4")
        context = _context(grid, filled @ axes, pixels)
        gram = context.T.astype(float) @ context
        projector = np.linalg.solve(gram + 1e-7 * count * np.eye(len(gram)), context.T).astype("f4")
        chunks = threads.spans(count, _CHUNK)
        # Conditional means vary too little; a draw from the conditional law makes up the rest.
        draws = missing * rng.normal(0, np.sqrt(noise), missing.shape).astype("f4")

        def scatter(span: slice) -> np.ndarray:
            rows = np.concatenate([spectra[span] - context[span] @ coefficients, draws[span]])
            return rows.T.astype(float) @ rows

        def impute(job: tuple[slice, np.random.Generator]) -> None:
            span, generator = job
            expected = context[span] @ coefficients
            residual = _descend(precision, 0, missing[span], spectra[span] - expected)
            spectra[span] = expected + residual
            push = generator.standard_normal(expected.shape, np.float32) @ root
            draws[span] = _descend(precision, push, missing[span], 0 * push)

        for number in range(ROUNDS + 1):
            coefficients = projector @ spectra
            summed = sum(threads.stream(scatter, chunks), np.diag(bands * noise))
            factor = np.linalg.cholesky(summed / (count + bands))
            lower = linalg.solve_triangular(factor, np.eye(bands), lower=True)
            root, precision = lower.astype("f4"), (lower.T @ lower).astype("f4")
            if number < ROUNDS:
                threads.each(impute, zip(chunks, rng.spawn(len(chunks)), strict=True))
        after = np.sum(draws**2, axis=0) + _PRIOR_VOXELS / np.diag(precision)
        before = np.sum(missing * variance[pixels], axis=0) + _PRIOR_VOXELS * noise
        ratio = np.minimum(after / before, 1).astype("f4")
        return cls(axes, coefficients, precision, ratio)

    def refine(self, grid: Grid, filled: np.ndarray, variance: np.ndarray, weight: float) -> None:
        """Move the well-sampled spectra toward their conditional means; lower their variance."""
        incomplete = grid.inner_counts < filled.shape[1]
        pixels = np.flatnonzero(well_sampled(grid) & incomplete)
        if not len(pixels):
            return
        context = _context(grid, filled @ self.axes, pixels)

        def work(span: slice) -> None:
            chosen = pixels[span]
            residual = filled[chosen] - context[span] @ self.coefficients
            missing = (~grid.observed[chosen]).astype("f4")
            better = _descend(self.precision, 0, missing, residual, 2 * _CG_STEPS)
            filled[chosen] += np.float32(weight) * (better - residual)
            variance[chosen] *= self.variance_ratio

        threads.each(work, threads.spans(len(pixels), _CHUNK))


def _descend(
    precision: np.ndarray,
    push: np.ndarray | int,
    free: np.ndarray,
    start: np.ndarray,
    steps: int = _CG_STEPS,
) -> np.ndarray:
    """Minimise ½ xᵀ·precision·x − pushᵀ·x over each row's free entries, by conjugate gradients."""

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", left, right)[:, None] + np.float32(1e-20)

    x, easing = start.copy(), free / np.diag(precision)
    residual = push - x @ precision
    direction = residual * easing
    size = dot(residual, direction)
    for _ in range(steps):
        bent = direction @ precision
        length = size / dot(direction, bent)
        x += length * direction
        residual -= length * bent
        eased = residual * easing
        size, previous = dot(residual, eased), size
        direction = eased + size / previous * direction
    return x
