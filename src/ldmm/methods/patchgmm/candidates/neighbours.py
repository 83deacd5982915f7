"""Plain candidates: a weighted mean of the samples nearby, or of what the draft leaves of them.

    mean = G∗(mask·values) / (G∗mask + prior)        G a Gaussian in space and along the bands

The first is a floor under the result. The second puts back what the draft has removed, as far as
other pixels can predict it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ldmm.compute.blur import blur_cube, gaussian_taps
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.validation.trial import Trial

# In space, and along the bands.
_WIDTHS = (0.45, 0.6), (0.45, 1.2), (0.7, 0.0), (0.7, 0.8), (1.2, 0.0), (1.2, 0.8), (2.0, 1.2)


@dataclass(frozen=True)
class Blur:
    widths: tuple[float, float]
    skips_own_pixel: bool  # whose noise the mean would keep
    seams: tuple[int, ...] = ()

    @classmethod
    def fit(cls, trial: Trial) -> tuple[Self, Draft] | None:
        """Take the widths that gain most on the held-out samples, if any gains."""
        grid, draft, judges = trial.grid, trial.draft, (trial.pixels, trial.bands)
        terms, mask = cls._terms(grid, draft), grid.trust.astype(np.float32)
        options, gains = (
            [cls(widths, trial.regime.denoise, trial.regime.seams) for widths in _WIDTHS],
            [],
        )
        for option in options:
            sums, weights = (option._summed(grid, array)[judges] for array in (terms, mask))
            gains.append(trial.gain(option._change(sums, weights, draft.spectra[judges])))
        del terms, mask
        best = options[np.argmax(gains)]
        return (best, best.propose(grid, draft)) if max(gains) > 0 else None

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        sums = self._summed(grid, self._terms(grid, draft))
        change = self._change(sums, self._summed(grid, grid.trust.astype("f4")), draft.spectra)
        del sums
        return Draft(draft.spectra + change, draft.variance + change**2, draft.noise_variance)

    def _summed(self, grid: Grid, terms: np.ndarray) -> np.ndarray:
        """Return the blur, in which a sample at the centre would have a weight of one."""
        cube, (across, along) = terms.reshape(*grid.shape, -1), self.widths
        centre = gaussian_taps(across).max() ** 2
        sums = blur_cube(cube, across, along, self.seams)
        if self.skips_own_pixel:
            sums -= centre * blur_cube(cube, 0, along, self.seams)
        sums /= centre * gaussian_taps(along).max()
        return sums.reshape(terms.shape)

    @staticmethod
    def _terms(grid: Grid, draft: Draft) -> np.ndarray:
        return grid.values * grid.trust

    @staticmethod
    def _change(sums: np.ndarray, weights: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        return (sums - weights * guesses) / (weights + 1e-3)  # out of reach, the draft stands


class Leftover(Blur):
    @staticmethod
    def _terms(grid: Grid, draft: Draft) -> np.ndarray:
        return (grid.values - draft.spectra) * grid.trust

    @staticmethod
    def _change(sums: np.ndarray, weights: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        return sums / (weights + 0.2)  # a residual fades with distance
