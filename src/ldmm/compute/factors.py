"""Factor analysis of spectra, of whatever rank stands out of their noise.

    spectrum = mean + loadings·z + e,      z ~ N(0, I),      e ~ N(0, diag(noise_variance))

All the variance starts as noise. Each round takes the principal components that stand above the
Marchenko–Pastur edge, and measures the noise in what they leave. A fault in a single band never
stands above that band's own variance, so it does not become a component. Residuals are winsorised
(Huber, 1964), so that a cosmic ray does not become one either.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import normal
from ldmm.compute.basis import Basis

_ROUNDS = 7
_RIDGE = 0.1  # holds down the scores of a component that is hardly above the noise
_WINSORISED_AT = 4.0  # standard deviations
# Of the bands' mean variance. With less noise, float32 could not invert a pixel's precision.
LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Factors:
    mean: np.ndarray  # (bands,)
    loadings: np.ndarray  # (bands, rank), strongest first
    noise_variance: np.ndarray  # (bands,), of a sample of weight one

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    @property
    def signal_variance(self) -> np.ndarray:
        """Return the variance that the components give each band."""
        return np.sum(self.loadings**2, axis=1)

    def spectra(self, scores: np.ndarray) -> np.ndarray:
        spectra = scores.reshape(-1, self.rank) @ self.loadings.T.astype(np.float32)
        spectra += self.mean.astype(np.float32)
        return spectra.reshape(*scores.shape[:-1], -1)

    def least_squares(self, differences: np.ndarray) -> np.ndarray:
        """Return the scores that best explain (…, bands) differences between spectra."""
        weighted = self.loadings / self.noise_variance[:, None]
        gain = weighted @ np.linalg.inv(self.loadings.T @ weighted + _RIDGE * np.eye(self.rank))
        return differences @ gain.astype(differences.dtype)

    @classmethod
    def fit(
        cls,
        spectra: np.ndarray,
        weights: np.ndarray,
        most: int,
        least_noise: np.ndarray | float,
        has_outliers: bool = True,
    ) -> "Factors":
        """Fit at most `most` components to (pixels, bands) float32 spectra.

        An entry of weight zero is a gap, and its value serves only as a first guess.
        """
        gains, counts = np.sqrt(weights.clip(max=1)), np.count_nonzero(weights, axis=0)
        rates = counts.clip(1) / len(spectra)
        rows, cut = spectra, _WINSORISED_AT if has_outliers else np.inf
        if has_outliers:  # no wild value may set the first level of the noise
            low, high = np.quantile(spectra, [0.02, 0.98], axis=0).astype(np.float32)
            rows = spectra.clip(2 * low - high, 2 * high - low)
        variance = rows.var(axis=0, dtype=float)
        least = np.maximum(least_noise, LEAST_NOISE * variance.mean() + 1e-14)
        # One or two bands have too little to share for any component to stand out.
        noise = np.maximum(variance / (1 if len(variance) > 2 else 2), least)
        stds = np.sqrt(noise, dtype=np.float32)
        limits = cut * stds
        for _ in range(_ROUNDS):
            mean = rows.mean(axis=0)
            basis = Basis.of(whitened := (rows - mean) / stds, most)
            shrunk = basis.axes * (basis.strengths / (1 + basis.strengths)).astype(np.float32)
            loadings = basis.axes * np.sqrt(basis.strengths) * stds[:, None]
            rows = (whitened @ shrunk) @ (basis.axes.T * stds) + mean
            residuals = (spectra - rows) * gains

            clipped = residuals.clip(-limits, limits)
            squares = np.einsum("pb,pb,pb->b", clipped, clipped, weights.clip(1))
            leverages = np.sum(shrunk * basis.axes, axis=1) / rates + basis.rank / counts.clip(1)
            measured = squares / counts.clip(1) / np.maximum(1 - leverages, 0.1)
            noise = np.maximum(np.where(counts > basis.rank, measured, noise), least)
            stds = np.sqrt(noise, dtype=np.float32)

            if has_outliers:
                # A pixel that is off in most of its bands holds a rare material, to be learnt.
                usual = np.sort(np.abs(residuals) / stds, axis=1)[:, (len(stds) - 1) // 2, None]
                limits = np.maximum(usual / np.float32(normal.MEDIAN_SIZE), 1) * (cut * stds)
            rows += residuals.clip(-limits, limits)
        return cls(mean.astype(float), loadings, noise)
