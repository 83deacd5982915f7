"""The first draft: spectra from the scores that the patch prior gives.

    x̂_b = mean_b + v_bᵀ·ẑ,      variance_b = v_bᵀ·Σ·v_b + unexplained_b       (pixels, bands)

ẑ and Σ are the posterior mean and covariance of a pixel's scores, and v_b is band b's loadings.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.instrument.noise.law import NoiseLaw
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.inference.scores import Scores, estimate_scores
from ldmm.methods.patchgmm.prior.mixture import Mixture
from ldmm.methods.patchgmm.prior.subspace import Subspace
from ldmm.methods.patchgmm.regime import Regime

# A group's covariance is an average. When denoising, a pixel's own is this times the root of its
# surprise, within these bounds: where the stages agree, they are right.
_VARIANCE_PER_SURPRISE, _VARIANCE_RANGE = 1.93, (0.1, 5)
# Noise and fine detail cannot be told apart. Detail is taken to be this share of the noise
# variance, and at most this share of the squared range: 52 dB, the noise of a good instrument.
_DETAIL_IN_NOISE, _MOST_DETAIL = 0.06, 6e-6
# A fill beyond the range of the samples keeps half its excess if it has this standard deviation.
_SURE_ENOUGH_TO_EXCEED = 0.02
_DECORRELATION_LENGTH = 12.0  # pixels into a hole, over which the variance nears the scene's


@dataclass(frozen=True)
class Patches:
    subspace: Subspace
    mixture: Mixture
    regime: Regime
    peak: float  # the range of the scene without its faults
    noise: NoiseLaw = field(default_factory=NoiseLaw)

    def draft(self, grid: Grid, needed: np.ndarray | None = None) -> Draft:
        """Only the `needed` pixels get every stage: by default, all with a voxel to restore."""
        subspace, denoise = self.subspace, self.regime.denoise
        if needed is None:
            needed = (grid.inner_counts < grid.values.shape[1]) | denoise
        scores = estimate_scores(grid, subspace, self.mixture, self.regime, needed)
        spectra, variance = np.empty((2, *grid.values.shape), np.float32)
        unexplained, present = self._unexplained(scores).astype("f4"), grid.inner_counts > 0
        factors = (_VARIANCE_PER_SURPRISE * np.sqrt(scores.surprise)).clip(*_VARIANCE_RANGE)
        factors[~(present & denoise & grid.is_spatial)] = 1

        extremes = grid.samples.values.min(initial=0), grid.samples.values.max(initial=1)

        def work(span: slice) -> None:
            spectra[span], outside = subspace.spectra(scores.means[span]), unexplained
            if photons := self.noise.photons:  # detail does not fade in the dark, as noise does
                relative = photons.relative_variance(spectra[span], slice(None))
                outside = outside * relative.clip(np.float32(denoise))
            own = subspace.variances(scores.covariances[span])
            np.add(own * factors[span, None], outside, out=variance[span])
            if not denoise:
                _draw_into(extremes, spectra[span], variance[span])

        threads.each(work, threads.spans(len(spectra), CHUNK))
        if not present.all():
            depths = ndimage.distance_transform_edt(~present.reshape(grid.shape)).ravel()[~present]
            remoteness = -np.expm1(-(depths[:, None] - 1.5).clip(0) / _DECORRELATION_LENGTH)
            scene = np.sum(subspace.loadings**2, axis=1)
            variance[~present] += remoteness * np.maximum(scene - variance[~present], 0)
        return Draft(spectra, variance, subspace.noise_variance)

    def _unexplained(self, scores: Scores) -> np.ndarray:
        """Return each band's variance outside the subspace that belongs to the wanted cube."""
        noise, covariance = self.subspace.noise_variance, self.subspace.loading_covariance
        if not self.regime.denoise or covariance is None:
            return noise
        own = self.subspace.variances(scores.covariances.mean(axis=0, keepdims=True)).mean()
        detail = unseen_detail(noise, own, self.peak, self.noise)
        # Smoothing removes about half the variance that the M step gives the loadings.
        return detail + noise * np.trace(covariance, axis1=1, axis2=2) / 2


def unseen_detail(variance: np.ndarray, error: float, peak: float, noise: NoiseLaw) -> np.ndarray:
    """Return the variance of the detail that denoising is taken to remove with this noise.

    It is no larger than the `error` that the scores leave: a scene so well known has shown none.
    """
    most = min(_MOST_DETAIL * peak**2 * noise.texture.power, error)
    return np.minimum(_DETAIL_IN_NOISE * variance, most)


def _draw_into(extremes: tuple[float, float], spectra: np.ndarray, variance: np.ndarray) -> None:
    """Little lies beyond the range of the samples, so an unsure estimate there is drawn back."""
    excess = spectra - spectra.clip(*extremes)
    spectra -= excess * variance / (variance + np.float32(_SURE_ENOUGH_TO_EXCEED**2))
