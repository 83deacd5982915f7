"""A fitted model, and how it restores a window: patches, field, detail, holes, error bars.

    x̂_b = mean_b + v_bᵀ·ẑ,      variance_b = v_bᵀ·Σ·v_b + unexplained_b       (pixels, bands)

ẑ and Σ are the posterior mean and covariance of a pixel's scores, and v_b is band b's loadings.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Estimate
from ldmm.methods.patchgmm import holes, tuning
from ldmm.methods.patchgmm.detail import Detail, is_dense
from ldmm.methods.patchgmm.field import solve_field
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.mixture import Mixture
from ldmm.methods.patchgmm.subspace import Subspace

# The kinds of pixel, whose errors behave differently.
EMPTY, SPARSE, DENSE = KINDS = range(3)


@dataclass(frozen=True)
class Calibration:
    """What held-out voxels say about the stages and the error bars."""

    detail_weight: float = 0.0
    exponent: float = 0.0  # the variance grows as this power of a pixel's uncertainty
    largest_uncertainty: float = np.inf  # beyond which the power law is not followed
    std_factors: tuple[float, ...] = (1.0, 1.0, 1.0)  # by kind of pixel
    mse_factors: tuple[float, ...] | None = None  # true over predicted squared error, by kind

    def inflation(self, uncertainty: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return a factor on each pixel's variance."""
        return np.where(
            kinds == EMPTY, 1, np.minimum(uncertainty, self.largest_uncertainty) ** self.exponent
        )


@dataclass
class Draft:
    """A window after the patch stages, as (pixels, bands) matrices."""

    grid: Grid
    scores: np.ndarray
    spectra: np.ndarray
    variance: np.ndarray
    uncertainty: np.ndarray  # (pixels,): the variance, over its unexplained part

    @property
    def kinds(self) -> np.ndarray:
        return np.where(is_dense(self.grid), DENSE, np.where(self.present.ravel(), SPARSE, EMPTY))

    @property
    def present(self) -> np.ndarray:
        return self.grid.inner_counts.reshape(self.grid.shape) > 0


@dataclass(frozen=True)
class Model:
    subspace: Subspace
    mixture: Mixture
    denoise: bool
    detail: Detail | None = None
    calibration: Calibration = Calibration()
    joins_patches: bool = True  # these two let the benchmark measure their stages
    fills_holes: bool = True

    def draft(self, grid: Grid) -> Draft:
        subspace = self.subspace
        labels = self.mixture.labels(
            subspace.leading(tuning.LABEL_RANK).likelihood(grid), grid.members
        )
        unplaced = (
            np.count_nonzero(grid.counts[grid.members], axis=1) < tuning.FEWEST_PIXELS_TO_LABEL
        )
        labels[unplaced] = len(self.mixture.weights)
        mixture, data = self.mixture.with_pooled(), subspace.likelihood(grid)
        scores, covariances = mixture.centres(data, grid.members, labels)
        if self.joins_patches:
            scores = solve_field(grid, data, mixture, labels, scores, covariances)
        del data
        spectra, variance = np.empty((2, len(scores), len(subspace.mean)), np.float32)
        unexplained = self._unexplained().astype(np.float32)

        def expand(span: slice) -> None:
            spectra[span] = subspace.spectra(scores[span])
            variance[span] = subspace.variances(covariances[span]) + unexplained
            if not self.denoise:
                np.copyto(spectra[span], grid.values[span], where=grid.observed[span])

        threads.each(expand, threads.spans(len(scores), CHUNK))
        return Draft(grid, scores, spectra, variance, variance.sum(axis=1) / unexplained.sum())

    def _unexplained(self) -> np.ndarray:
        """Return each band's variance outside the subspace that belongs to the wanted cube."""
        subspace = self.subspace
        noise = subspace.noise
        if not self.denoise:
            return noise
        assert subspace.loading_covariance is not None
        detail = tuning.DETAIL_IN_EXCESS * np.maximum(noise - np.median(noise), 0)
        detail += np.minimum(
            tuning.DETAIL_IN_NOISE * noise, tuning.DETAIL_IN_SIGNAL * subspace.signal
        )
        from_loadings = noise * np.trace(subspace.loading_covariance, axis1=1, axis2=2)
        return detail + tuning.LOADING_VARIANCE_KEPT * from_loadings

    def fill_holes(self, draft: Draft) -> None:
        strengths = np.linalg.norm(self.subspace.loadings, axis=0).astype(np.float32)
        structure = draft.scores[:, : len(strengths)] * strengths
        if (found := holes.interpolate(draft.present, draft.spectra, structure)) is None:
            return
        pixels, scene = found.pixels, np.sum(self.subspace.loadings**2, axis=1).astype(np.float32)
        draft.spectra[pixels] += found.weights * (found.spectra - draft.spectra[pixels])
        # Far from all data, the variance is that of any pixel of the scene.
        beyond = np.maximum(found.distance - tuning.ADJACENT, 0)
        remoteness = -np.expm1(-beyond / tuning.DECORRELATION_LENGTH).astype(np.float32)
        shortfall = np.maximum(scene - draft.variance[pixels], 0)
        draft.variance[pixels] += remoteness[:, None] * shortfall

    def restore(self, values: np.ndarray, observed: np.ndarray) -> Estimate:
        draft, calibration = self.draft(Grid.of(values, observed)), self.calibration
        if self.detail is not None:
            self.detail.refine(draft.grid, draft.spectra, draft.variance, calibration.detail_weight)
        if self.fills_holes:
            self.fill_holes(draft)

        kinds, variance, missing = draft.kinds, draft.variance, ~draft.grid.observed
        if not self.denoise:
            variance *= missing
        errors = None
        if calibration.mse_factors is not None:
            errors = np.einsum("pb,pb->p", variance, missing) * np.take(
                calibration.mse_factors, kinds
            )
            errors = errors.reshape(values.shape[:2])
        std = np.sqrt(variance, out=variance)
        factors = np.take(calibration.std_factors, kinds)
        factors *= np.sqrt(calibration.inflation(draft.uncertainty, kinds))
        std *= factors.astype(np.float32)[:, None]
        return Estimate(draft.spectra.reshape(values.shape), std.reshape(values.shape), errors)
