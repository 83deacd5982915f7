"""The way from spectra to scores and back.

    spectrum = mean + stds·(axes·z + e),      e ~ N(0, diag(1 / weights))

The axes are orthonormal, so a complete pixel's scores z are one product, and their noise is white.
Other pixels get weighted least squares, by a few steps of conjugate gradients.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldmm.compute import threads
from ldmm.compute.conjugate_gradients import conjugate_gradients
from ldmm.methods.patchgmm.complete.spectra import ScoreImage, Spectra

_STEPS, _POWER_STEPS, _MOST_POWER_STEPS = 3, 2, 8
_NEGLIGIBLE = 0.02  # of its pixel's mean weight: a sample with less counts as a gap
# A pixel's samples do not decide its scores if its gaps hold this share of some direction.
_MOST_LACKING, _HALF_LACKING = 0.85, 0.5


@dataclass(frozen=True)
class Projection:
    mean: np.ndarray  # (bands,), float32 like the others
    stds: np.ndarray  # (bands,): of the noise
    axes: np.ndarray  # (bands, rank)

    @classmethod
    def spanning(cls, mean: np.ndarray, stds: np.ndarray, loadings: np.ndarray) -> "Projection":
        """Return the projection on these (bands, rank) spectra, which keep their order."""
        axes = np.linalg.qr(loadings / stds[:, None])[0]
        return cls(*(np.ascontiguousarray(own, np.float32) for own in (mean, stds, axes)))

    @property
    def rank(self) -> int:
        return self.axes.shape[1]

    @cached_property
    def loadings(self) -> np.ndarray:
        return self.axes * self.stds[:, None]

    @cached_property
    def into_scores(self) -> np.ndarray:
        return self.axes / self.stds[:, None]

    def spectra(self, scores: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.matmul(scores, self.loadings.T, out=out)
        out += self.mean
        return out

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return the plain projection, in which all bands count in full."""
        return (values - self.mean) @ self.into_scores

    def residuals(self, values: np.ndarray, scores: np.ndarray) -> np.ndarray:
        fitted = self.spectra(scores)
        return np.subtract(values, fitted, out=fitted)

    def image(self, spectra: Spectra) -> ScoreImage:
        count = len(spectra.values)
        scores, levels = np.empty((count, self.rank), np.float32), np.ones(count, np.float32)
        is_measured = np.ones(count, bool)

        def work(span: slice) -> None:
            scores[span] = self.scores(spectra.values[span])
            if spectra.weights is None or np.all((weights := spectra.weights[span]) == 1):
                return
            residuals = self.residuals(spectra.values[span], scores[span])
            residuals *= weights
            scores[span] += self._solve(weights, residuals @ self.into_scores)
            is_measured[span] = own = self._lacking(weights) < _MOST_LACKING
            levels[span][own] = np.mean(1 / (weights @ self.axes**2)[own], axis=1)

        threads.each(work, spectra.spans)
        return ScoreImage(spectra.frame, scores, levels, is_measured)

    def whitened_residuals(self, spectra: Spectra, scores: np.ndarray) -> np.ndarray:
        """Return what the scores leave, (pixels, bands), in units of each sample's noise."""
        residuals = np.empty_like(spectra.values)

        def work(span: slice) -> None:
            own = self.residuals(spectra.values[span], scores[span])
            if spectra.weights is not None:
                own *= np.sqrt(spectra.weights[span])
            np.divide(own, self.stds, out=residuals[span])

        threads.each(work, spectra.spans)
        return residuals

    def posterior_means(self, image: ScoreImage) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores shrunk toward their mean, and each band's leverage on them."""
        scores, levels = image.scores[image.best_known], image.levels[:, None]
        centre, level = scores.mean(axis=0), levels[image.best_known].mean()
        signal = np.maximum(scores.var(axis=0) - level, 0)
        means = centre + (image.scores - centre) * (signal / (signal + levels))
        return means, self.axes**2 @ (signal / (signal + level))

    def simulated_noise(self, spectra: Spectra, rng: np.random.Generator) -> np.ndarray:
        """Return a fresh draw of the noise that `image` leaves in the scores, (pixels, rank)."""
        if (weights := spectra.weights) is None:
            return rng.standard_normal((len(spectra.values), self.rank), np.float32)

        def work(job: tuple[slice, np.random.Generator]) -> np.ndarray:
            own, generator = weights[job[0]], job[1]
            # Random signs have the covariance that is needed, and are quicker to draw.
            signs = 2 * generator.integers(2, size=own.shape, dtype=np.int8) - 1
            return self._solve(own, (np.sqrt(own) * signs) @ self.axes)

        spans = spectra.spans
        return np.concatenate(threads.each(work, zip(spans, rng.spawn(len(spans)), strict=True)))

    def _solve(self, weights: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """Solve axesᵀ·diag(weights)·axes·z = rhs for each pixel.

        The steps are too few to move z along a direction that the samples hardly show.
        """
        floor = _NEGLIGIBLE * weights.mean(axis=1, keepdims=True) + np.float32(1e-20)
        jacobi = 1 / (weights @ self.axes**2 + floor)
        return conjugate_gradients(
            lambda z: self._weighted(weights, z) + floor / 100 * z,
            lambda residual: residual * jacobi,
            rhs,
            np.zeros_like(rhs),
            _STEPS,
            by_row=True,
        )

    def _weighted(self, weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        whitened = scores @ self.axes.T
        whitened *= weights
        return whitened @ self.axes

    def _lacking(self, weights: np.ndarray) -> np.ndarray:
        """Return the largest share of any direction of the scores that lies in a pixel's gaps.

        That is the largest eigenvalue of axesᵀ·diag(gaps)·axes. Its trace is a bound, and where
        that is too large to settle the matter, the power method finds it.
        """
        gaps = (weights <= _NEGLIGIBLE * weights.mean(axis=1, keepdims=True)).astype(np.float32)
        leverages = np.sum(self.axes**2, axis=1)
        shares = gaps @ leverages
        gaps = gaps[unsure := np.flatnonzero(shares >= _MOST_LACKING)]
        direction = self.axes[np.argmax(gaps * leverages, axis=1)]
        for step in range(1, _MOST_POWER_STEPS + 1):
            direction = self._weighted(gaps, direction / _lengths(direction)[:, None])
            shares[unsure] = found = _lengths(direction)
            # The estimate only rises, and may do so slowly. So go on with each pixel that is
            # between half and the limit, since it could still pass that.
            is_open = (step < _POWER_STEPS) | ((found > _HALF_LACKING) & (found < _MOST_LACKING))
            unsure, gaps, direction = unsure[is_open], gaps[is_open], direction[is_open]
        return shares


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("pi,pi->p", rows, rows)) + np.float32(1e-20)
