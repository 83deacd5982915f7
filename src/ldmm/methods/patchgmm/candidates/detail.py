"""Fine spectral detail, outside the subspace, for pixels that show many of their bands.

    x = context·coefficients + r,      r ~ N(0, precision⁻¹)      (bands,), (bands, bands)

The context is the eight neighbours' scores. A pixel's missing bands get their conditional mean.
A long spectrum is cut into blocks with a law each, so that the cost is in proportion to the bands.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ldmm.compute import threads
from ldmm.compute.conjugate_gradients import conjugate_gradients
from ldmm.compute.principal import principal_components
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.regime import DENSE_SHARE
from ldmm.methods.patchgmm.validation.trial import FEWEST_JUDGES, Trial

CONTEXT_RANK = 8  # components taken from each neighbour
# A bands × bands covariance needs many pixels for each band, and gains little past these voxels.
DETAIL_PIXELS_PER_BAND = 16
DETAIL_BANDS = 256  # at most, in a block: airborne spectra stay whole
DETAIL_VOXELS = 2_500_000
FREAK_SQUARES = 2.0  # of a pixel's whitened residuals, on average: it counts for no more
DETAIL_ROUNDS = 10
DETAIL_STEPS = 8  # of conjugate gradients in a round; the final solve takes twice as many
DETAIL_PRIOR_VOXELS = 20  # steadies the variance of a band that is seldom missing
DETAIL_FREEDOM = 10  # of Student's t; 4 to 30 do as well
MOST_ROUGHNESS = 16  # on a pixel's variance: beyond it, a few freaks rule the quality estimate

_CHUNK = 512


def _context(grid: Grid, scores: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Return the eight neighbours' scores, and a one. Edges mirror."""
    index = np.pad(np.arange(len(scores)).reshape(grid.shape), 1, mode="reflect").ravel()
    around = scores[index[grid.members[pixels, :-1]]].reshape(len(pixels), 8 * scores.shape[1])
    return np.pad(around, ((0, 0), (0, 1)), constant_values=1)


@dataclass(frozen=True)
class Detail:
    axes: np.ndarray  # (bands, CONTEXT_RANK): what is taken from a neighbour
    blocks: tuple["Block", ...]

    @classmethod
    def fit(cls, trial: Trial) -> "tuple[Detail, Draft] | None":
        """Fit to the trial's draft, if enough pixels are dense."""
        grid = trial.grid
        if trial.regime.denoise or grid.dense[trial.pixels].sum() < FEWEST_JUDGES:
            return None
        detail = cls.learn(grid, trial.draft, trial.rng)
        return (detail, detail.propose(grid, trial.draft)) if detail else None

    def refitted(self, grid: Grid, draft: Draft, rng: np.random.Generator) -> "Detail":
        """Learn again with the held-out samples. The variance stays as they judged it."""
        new = self.learn(grid, draft, rng) or self
        pairs = zip(new.blocks, self.blocks, strict=True)
        blocks = tuple(replace(own, variance_ratio=old.variance_ratio) for own, old in pairs)
        return Detail(new.axes, blocks)

    @classmethod
    def learn(cls, grid: Grid, draft: Draft, rng: np.random.Generator) -> "Detail | None":
        bands, pixels = grid.values.shape[1], np.flatnonzero(grid.dense)
        width = -(-bands // -(-bands // DETAIL_BANDS))
        if len(pixels) < 2 * (width + 8 * CONTEXT_RANK) or bands == 1:
            return None
        enough = max(DETAIL_VOXELS // bands, DETAIL_PIXELS_PER_BAND * width)
        pixels = np.sort(rng.choice(pixels, min(len(pixels), enough), replace=False))
        filled = draft.spectra + (grid.values - draft.spectra) * grid.trust
        spectra = filled[pixels] - filled[pixels].mean(axis=0)
        axes = principal_components(spectra, 2 * CONTEXT_RANK)[1][:, :CONTEXT_RANK].astype("f4")
        context, blocks = _context(grid, filled @ axes, pixels), []
        for span in threads.spans(bands, width):
            given = filled[pixels, span], ~grid.observed[pixels, span], draft.variance[pixels, span]
            blocks.append(Block.fit(span.start, context, *given, draft.noise_variance[span], rng))
        return cls(axes, tuple(blocks))

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        """Move the dense spectra to their conditional means, and rescale their variance."""
        pixels = np.flatnonzero(grid.dense & (grid.inner_counts < grid.values.shape[1]))
        filled = draft.spectra + (grid.values - draft.spectra) * grid.trust
        variance = draft.variance.copy()
        context = _context(grid, filled @ self.axes, pixels)

        def work(span: slice) -> None:
            for block in self.blocks:
                chosen = pixels[span], slice(block.first, block.first + len(block.precision))
                residual = filled[chosen] - context[span] @ block.coefficients
                missing = (~grid.observed[chosen]).astype("f4")
                zero, steps = np.zeros_like(residual), 2 * DETAIL_STEPS
                better = _solve_missing(block.precision, zero, missing, residual, steps)
                # Where the block shows too few bands, the subspace has seen more.
                shown = missing.mean(axis=1, keepdims=True) < 1 - DENSE_SHARE / 2
                filled[chosen] += shown * (better - residual)
                ratio = block.variance_ratio * block.roughness(better, missing)
                variance[chosen] *= np.where(shown, ratio, 1)

        threads.each(work, threads.spans(len(pixels), _CHUNK))
        return Draft(filled, variance, draft.noise_variance)


@dataclass(frozen=True)
class Block:
    """The law of a run of bands."""

    first: int  # band
    coefficients: np.ndarray  # (context, bands)
    precision: np.ndarray  # (bands, bands)
    variance_ratio: np.ndarray  # each band's error with this stage over that without it

    @classmethod
    def fit(
        cls,
        first: int,
        context: np.ndarray,
        spectra: np.ndarray,
        missing: np.ndarray,
        variance: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> "Block":
        """Fit by stochastic EM, which overwrites the missing entries of `spectra`."""
        (count, bands), missing = spectra.shape, missing.astype("f4")
        gram = context.T.astype(float) @ context
        projector = np.linalg.solve(gram + 1e-7 * count * np.eye(len(gram)), context.T).astype("f4")
        chunks, steps = threads.spans(count, _CHUNK), DETAIL_STEPS
        # Conditional means vary too little; a draw from the conditional law makes up the rest.
        draws = missing * rng.normal(0, np.sqrt(noise), missing.shape).astype("f4")
        damping = np.ones((count, 1), np.float32)

        def scatter(span: slice) -> np.ndarray:
            residuals = (spectra[span] - context[span] @ coefficients) * damping[span]
            rows = np.concatenate([residuals, draws[span]])
            return rows.T.astype(float) @ rows

        def impute(job: tuple[slice, np.random.Generator]) -> None:
            span, generator = job
            expected = context[span] @ coefficients
            zero, residual = np.zeros_like(expected), spectra[span] - expected
            spectra[span] = expected + _solve_missing(
                precision, zero, missing[span], residual, steps
            )
            # A few freak pixels would otherwise lend their shape to all the others.
            squares = np.mean(((spectra[span] - expected) @ root.T) ** 2, axis=1, keepdims=True)
            damping[span] = np.maximum(squares / FREAK_SQUARES, 1) ** -0.5
            perturbation = generator.standard_normal(expected.shape, np.float32) @ root
            draws[span] = _solve_missing(precision, perturbation, missing[span], zero, steps)

        for number in range(DETAIL_ROUNDS + 1):
            coefficients = projector @ spectra
            summed = sum(threads.stream(scatter, chunks), np.diag(bands * noise))
            factor = np.linalg.cholesky(summed / (count + bands))
            lower = linalg.solve_triangular(factor, np.eye(bands), lower=True)
            root, precision = lower.astype("f4"), (lower.T @ lower).astype("f4")
            if number < DETAIL_ROUNDS:
                threads.each(impute, zip(chunks, rng.spawn(len(chunks)), strict=True))
        after = np.sum(draws**2, axis=0) + DETAIL_PRIOR_VOXELS / np.diag(precision)
        before = np.sum(missing * variance, axis=0) + DETAIL_PRIOR_VOXELS * noise
        ratio = np.minimum(after / before, 1).astype("f4")
        return cls(first, coefficients, precision, ratio)

    def roughness(self, residuals: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Return each pixel's factor on its variance, by Student's t: (ν + d²) / (ν + seen).

        With the missing residuals at their conditional means, d² is that of the seen ones alone.
        """
        squares = np.sum((residuals @ self.precision) * residuals, axis=1, keepdims=True)
        seen = np.sum(1 - missing, axis=1, keepdims=True)
        factor = (DETAIL_FREEDOM + squares) / (DETAIL_FREEDOM + seen)
        return np.minimum(factor, MOST_ROUGHNESS)


def _solve_missing(
    precision: np.ndarray, rhs: np.ndarray, missing: np.ndarray, start: np.ndarray, steps: int
) -> np.ndarray:
    """Minimise ½ xᵀ·precision·x − rhsᵀ·x over each row's missing entries."""
    jacobi = missing / np.diag(precision)
    return conjugate_gradients(
        lambda x: x @ precision, lambda residual: residual * jacobi, rhs, start, steps, by_row=True
    )
