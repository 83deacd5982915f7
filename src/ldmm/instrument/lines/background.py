"""The scene as a background against which a pattern is sought by a matched filter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldmm.compute.basis import Basis

_MOST_PIXELS = 6000


@dataclass(frozen=True)
class Background:
    """The covariance of spectra, in units of their noise: I + axes·strengths·axesᵀ."""

    mean: np.ndarray
    basis: Basis

    @classmethod
    def of(cls, cube: np.ndarray, chosen: np.ndarray | bool = True) -> "Background":
        """Of the `chosen` pixels, those that are NaN are left out."""
        rows, columns = np.nonzero(np.isfinite(cube[..., 0]) & chosen)
        step = len(rows) // _MOST_PIXELS + 1
        spectra = cube[rows[::step], columns[::step]]
        mean = spectra.mean(axis=0)
        return cls(mean, Basis.of(spectra - mean))

    def solve(self, spectra: np.ndarray) -> np.ndarray:
        """Multiply spectra by the inverse covariance, which gives their matched filters."""
        axes, strengths = self.basis.axes, self.basis.strengths
        shares = (strengths / (1 + strengths)).astype(spectra.dtype)
        return spectra - (spectra @ axes * shares) @ axes.T

    def run_variances(self, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return 1ᵀ·inverse covariance·1 over runs of bands."""
        within = self._cumulative_axes[stops] - self._cumulative_axes[firsts]
        return np.maximum(stops - firsts - np.vecdot(within, within), 1e-6).astype(np.float32)

    @cached_property
    def _cumulative_axes(self) -> np.ndarray:
        axes = self.basis.axes * np.sqrt(self.basis.strengths / (1 + self.basis.strengths))
        return np.pad(axes.cumsum(axis=0), ((1, 0), (0, 0)))
