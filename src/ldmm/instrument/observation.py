"""A window of samples, as the instrument's terms have corrected, weighted and flagged it so far."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ldmm.compute.windows import Window
from ldmm.instrument.faults import Fault, Search
from ldmm.instrument.noise.law import NoiseLaw
from ldmm.instrument.predictor import Prediction, Predictor, Samples

# A sample this far from the middle of the cube's range is wild. It stays out of every prediction.
WILD = 2.0
_NOISY = 0.06  # the variance that the components leave, over that which they explain


@dataclass(frozen=True)
class Observation:
    """Terms never change one: they return another. Arrays are (rows, columns, bands)."""

    window: Window  # as stored
    search: Search
    predictor: Predictor | None
    values: np.ndarray
    kept: np.ndarray  # the samples that still say something of the scene
    weights: np.ndarray | None  # each sample's precision, relative to its band's
    flags: np.ndarray  # each a `Fault`
    noise: NoiseLaw = field(default_factory=NoiseLaw)
    piles: np.ndarray | None = None  # until they are judged: each sample's pile, counted from 1
    originals: np.ndarray | None = None  # (pixels,), if some pixels are copies of others
    doubt: np.ndarray | float = 0.0  # the variance that the corrections leave in the result
    undecided_peaks: np.ndarray | None = None  # the heights of peaks that may be rays, and stay
    undecided_lines: tuple[str, ...] = ()  # descriptions of lines that may be stripes, and stay
    striped_bands: tuple[tuple[str, np.ndarray], ...] = ()  # a course of lines, and a mask of bands

    @classmethod
    def of(cls, window: Window, search: Search, predictor: Predictor | None) -> "Observation":
        flags = np.zeros(window.values.shape, np.uint8)
        return cls(window, search, predictor, window.values, window.observed, window.weights, flags)

    @property
    def corrected(self) -> Window:
        """Return what a method is given."""
        values = self.values if self.kept.all() else np.where(self.kept, self.values, np.float32(0))
        return replace(self.window, values=values, observed=self.kept, weights=self.weights)

    @cached_property
    def samples(self) -> Samples:
        in_fit = self.kept if self.piles is None else self.kept & (self.piles == 0)
        if max(self.values.max() - 0.5, 0.5 - self.values.min()) > WILD:
            is_wild = np.abs(self.values - np.float32(0.5)) > WILD
            # A band in other units lies out there whole.
            is_wild &= 2 * is_wild.sum(axis=(0, 1)) < self.kept.sum(axis=(0, 1))
            in_fit = in_fit & ~is_wild
        return Samples(self.values, self.kept, in_fit, self.weights, self.window.is_spatial)

    @property
    def model(self) -> Predictor:
        assert self.predictor is not None
        return self.predictor

    @cached_property
    def prediction(self) -> Prediction:
        return self.model.predict(self.samples)

    def predicted(self) -> np.ndarray:
        return self.model.factors.spectra(self.prediction.scores)

    @property
    def stds(self) -> np.ndarray:
        """Return each band's noise about the predictions, for a sample of weight one."""
        return np.sqrt(self.model.factors.noise_variance, dtype=np.float32)

    @property
    def is_noisy(self) -> bool:
        """Tell whether what the predictions miss is noise. Else it is detail, to be kept."""
        factors, search = self.model.factors, self.search
        is_large = np.median(factors.noise_variance) > _NOISY * factors.signal_variance.mean()
        return search.denoise or (search.repair and self.model.is_dense) or bool(is_large)

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples less their predictions, with zero in the gaps, and their mask."""
        seen = self.samples.in_fit
        return np.where(seen, self.values - self.predicted(), np.float32(0)), seen

    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a complete cube in units of its noise, and those units. Empty pixels are NaN.

        The residuals are divided by their band's rate, so that on average it holds all that the
        samples do, and what the predictions miss shows at its full size.
        """
        cube, seen = self.residuals()
        if self.weights is not None:
            cube *= np.sqrt(self.weights.clip(max=1))
        present = seen.any(axis=2)
        rates = (seen.sum(axis=(0, 1)).clip(1) / max(present.sum(), 1)).astype(np.float32)
        cube /= rates
        cube += self.predicted()
        cube /= (noise := self.stds / np.sqrt(rates))
        cube[~present] = np.nan
        return cube, noise

    def noting(self, **changes: Any) -> "Observation":
        """Return a copy with changes that leave the prediction as good as it was."""
        other = replace(self, **changes)
        if "prediction" in vars(self):
            vars(other)["prediction"] = self.prediction
        return other

    def flagging(self, voxels: np.ndarray, fault: Fault) -> np.ndarray:
        """Return the flags with these voxels marked, unless they have a worse fault."""
        return np.maximum(self.flags, (voxels & self.window.observed) * np.uint8(fault))

    def dropping(self, voxels: np.ndarray, fault: Fault) -> "Observation":
        if not voxels.any():
            return self
        return replace(self, kept=self.kept & ~voxels, flags=self.flagging(voxels, fault))

    def weighted(self, factors: np.ndarray) -> np.ndarray:
        """Return the weights times these factors."""
        weights = factors if self.weights is None else self.weights * factors
        if weights.shape != self.values.shape:
            weights = np.broadcast_to(weights, self.values.shape)
        # Numba would compile its kernels once more for an array that is read-only.
        return np.require(weights, np.float32, ["C_CONTIGUOUS", "WRITEABLE"])
