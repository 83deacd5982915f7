"""Stein's unbiased estimate of the risk of a blend (SURE), and the weights that minimise it.

    risk(a) = ‖Σ_j a_j·f_j(z) − z‖² + 2·Σ_j a_j·divergence_j + constant

z is a component's noisy scores and f_j a denoiser. The risk is quadratic in the weights a (Blu and
Luisier, 2007). A divergence is the covariance of an estimate with the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

_RIDGE = 10.0  # pixels' worth of noise, which draws the weights toward the first denoiser alone
FREE = 2  # so many denoisers, the first, cost nothing and are never left out


@dataclass(frozen=True)
class Risk:
    """For each component, aᵀ·gram·a − 2·aᵀ·target, with an entry of a for each denoiser."""

    grams: np.ndarray  # (rank, denoisers, denoisers)
    targets: np.ndarray  # (rank, denoisers)
    divergences: np.ndarray

    @classmethod
    def of(cls, estimates: np.ndarray, scores: np.ndarray, divergences: np.ndarray) -> "Risk":
        """`estimates` is (rank, denoisers, pixels), and `scores` (rank, pixels)."""
        count = estimates.shape[1]
        grams, targets = np.empty((len(scores), count, count)), -divergences
        for k, own in enumerate(estimates):
            own = own.astype(float)
            grams[k] = own @ own.T
            targets[k] += own @ scores[k]
        ridge = _RIDGE + 1e-13 * grams[:, 0, 0]
        targets[:, 0] += ridge
        return cls(grams + ridge[:, None, None] * np.eye(count), targets, divergences)

    def best_weights(self, least_share: float) -> np.ndarray:
        """Return (rank, denoisers) weights, none negative.

        From the costliest on, a denoiser is left out unless it removes this share of the error.
        """
        used = list(range(self.targets.shape[1]))
        weights, risk = self._solved(used)
        least = least_share * self.errors(weights).sum()
        for candidate in reversed(used[FREE:]):
            fewer = [own for own in used if own != candidate]
            if (without := self._solved(fewer))[1] < risk + least:
                used, (weights, risk) = fewer, without
        return weights

    def errors(self, weights: np.ndarray) -> np.ndarray:
        """Return each component's sum of squared errors: for a posterior mean, its divergence."""
        return np.sum(weights * self.divergences, axis=1).clip(1)

    def signals(self, weights: np.ndarray) -> np.ndarray:
        """Return each component's sum of squared estimates."""
        return np.einsum("ki,kij,kj->k", weights, self.grams, weights)

    def _solved(self, used: list[int]) -> tuple[np.ndarray, float]:
        weights = np.zeros_like(self.targets)
        for k, root in enumerate(np.linalg.cholesky(self.grams[:, used][:, :, used])):
            target = linalg.solve_triangular(root, self.targets[k, used], lower=True)
            weights[k, used] = optimize.nnls(root.T, target, maxiter=1000)[0]
        return weights, float(self.signals(weights).sum() - 2 * np.vdot(weights, self.targets))
