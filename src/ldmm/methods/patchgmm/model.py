"""A fitted model, and how it restores a window."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Estimate
from ldmm.methods.patchgmm import holes
from ldmm.methods.patchgmm.detail import Detail, well_sampled
from ldmm.methods.patchgmm.field import solve_field
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.mixture import LABEL_RANK, Mixture
from ldmm.methods.patchgmm.subspace import Subspace

FEWEST_PIXELS = 4  # with data, for a patch to be placed in a group

# The kinds of pixel, whose errors behave differently.
EMPTY, SPARSE, DENSE = KINDS = range(3)


@dataclass(frozen=True)
class Calibration:
    """What held-out voxels say about the stages and the error bars."""

    detail_weight: float = 0.0
    hole_weight: float = 0.5
    sharpness: float = 0.0  # where the scores are in doubt, more lies outside the subspace too
    most_doubt: float = np.inf  # that was seen; the power law is not followed beyond it
    std_factors: tuple[float, ...] = (1.0, 1.0, 1.0)  # by kind of pixel
    mse_factors: tuple[float, ...] | None = None  # true over predicted squared error, by kind

    def sharpening(self, relative_doubt: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return a factor on each pixel's variance."""
        return np.where(
            kinds == EMPTY, 1, np.minimum(relative_doubt, self.most_doubt) ** self.sharpness
        )


@dataclass
class Draft:
    """A window after the patch stages, as (pixels, bands) matrices."""

    grid: Grid
    scores: np.ndarray
    spectra: np.ndarray
    variance: np.ndarray
    relative_doubt: np.ndarray  # each pixel's variance, in units of the noise

    @property
    def kinds(self) -> np.ndarray:
        return np.where(
            well_sampled(self.grid), DENSE, np.where(self.present.ravel(), SPARSE, EMPTY)
        )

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
        labels = self.mixture.labels(subspace.leading(LABEL_RANK).likelihood(grid), grid.members)
        # A patch that shows too little to be placed would be drawn to the commonest group.
        unplaced = np.count_nonzero(grid.counts[grid.members], axis=1) < FEWEST_PIXELS
        labels[unplaced] = len(self.mixture.shares)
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
        # Noise and fine detail cannot be told apart. Take a band's excess over the quiet bands
        # for detail, and add the loadings' own uncertainty.
        assert subspace.doubt is not None
        excess = np.maximum(noise - np.quantile(noise, 0.5), 0)
        detail = 0.5 * excess + np.minimum(0.3 * noise, 1e-3 * subspace.signal)
        return detail + 0.5 * noise * np.trace(subspace.doubt, axis1=1, axis2=2)

    def find_holes(self, draft: Draft) -> holes.Holes | None:
        strengths = np.linalg.norm(self.subspace.loadings, axis=0)[: holes.EDGE_RANK]
        structure = draft.scores[:, : len(strengths)] * strengths.astype(np.float32)
        return holes.interpolate(draft.present, draft.spectra, structure)

    def fill_holes(self, draft: Draft, found: holes.Holes, weight: float) -> None:
        pixels, scene = found.pixels, np.sum(self.subspace.loadings**2, axis=1).astype(np.float32)
        draft.spectra[pixels] += found.trust(weight) * (found.spectra - draft.spectra[pixels])
        # Far from all data, the doubt is that of any pixel of the scene.
        remoteness = -np.expm1(-np.maximum(found.distance - 1.5, 0) / 12).astype(np.float32)
        shortfall = np.maximum(scene - draft.variance[pixels], 0)
        draft.variance[pixels] += remoteness[:, None] * shortfall

    def restore(self, values: np.ndarray, observed: np.ndarray) -> Estimate:
        draft, calibration = self.draft(Grid.of(values, observed)), self.calibration
        if self.detail is not None:
            self.detail.refine(draft.grid, draft.spectra, draft.variance, calibration.detail_weight)
        if self.fills_holes and (found := self.find_holes(draft)) is not None:
            self.fill_holes(draft, found, calibration.hole_weight)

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
        factors *= np.sqrt(calibration.sharpening(draft.relative_doubt, kinds))
        std *= factors.astype(np.float32)[:, None]
        return Estimate(draft.spectra.reshape(values.shape), std.reshape(values.shape), errors)
