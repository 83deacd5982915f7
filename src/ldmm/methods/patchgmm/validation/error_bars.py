"""Scale the draft's variance to the errors that the held-out samples show.

    std factor = 90 % quantile of |error| / std, over 1.645
    mse factor = (Σ error² + its standard error) / Σ variance     each for a kind of pixel

Every held-out sample counts, however far off it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.validation.trial import FEWEST_JUDGES, Trial

# Where a pixel is uncertain, more lies outside the subspace too. These powers of its mean variance
# are tried as a factor.
_EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5)
_NORMAL_90 = 1.645  # half the width of a 90 % interval, in standard deviations


def _kinds(grid: Grid) -> np.ndarray:
    """Pixels that are empty (0), sparse (1) and dense (2) have errors that behave differently."""
    return (grid.inner_counts > 0).astype(int) + grid.dense


def _standard_error(terms: np.ndarray) -> float:
    """Return that of their sum. Where a few terms make up most of it, it is mostly too small."""
    terms = terms[terms > 0]
    return float(np.linalg.norm(terms - terms.mean()))


def _beyond_the_noise(trial: Trial) -> tuple[float, float]:
    """Return the factors for a denoised cube, whose error only sparse samples are able to show."""
    if trial.regime.dense or not trial.can_judge:
        return 1, 1
    noise = 1.1 * trial.draft.noise_variance[trial.bands].mean()  # itself known to about a tenth
    usual = np.quantile(trial.errors() ** 2, 0.9) / _NORMAL_90**2
    variance = trial.draft.variance[trial.pixels, trial.bands].mean() + 1e-30
    std, mse = (max(float((own - noise) / variance), 1) for own in (usual, trial.loss()))
    return std**0.5, mse


@dataclass(frozen=True)
class ErrorBars:
    std_factors: tuple[float, ...] = (1.0, 1.0, 1.0)  # by kind of pixel
    mse_factors: tuple[float, ...] | None = None  # None if the quality is unknown
    exponent: float = 0.0
    levels: tuple[float, float] = (1.0, 1.0)  # of mean variance, between which the power law holds

    @classmethod
    def fit(cls, trial: Trial, fits: bool) -> "ErrorBars":
        """Unless the model `fits`, the quality stays unknown."""
        if trial.regime.denoise:
            std, mse = _beyond_the_noise(trial)
            return cls((std,) * 3, (mse,) * 3 if fits else None)
        if not trial.can_judge:
            return cls()
        squares, kinds = trial.errors() ** 2 + 1e-30, _kinds(trial.grid)[trial.pixels]
        variance = trial.draft.variance[trial.pixels, trial.bands].astype(float) + 1e-30
        levels = trial.draft.variance.mean(axis=1)[trial.pixels]
        ends = tuple((np.quantile(levels, [0.01, 0.99]) + 1e-30).tolist())

        def scaled(bars: "ErrorBars") -> tuple[float, "ErrorBars"]:
            """Return the bars at their best scales, after how badly they explain the errors."""
            inflated, factors, loss = variance * bars._inflation(levels, kinds), [], 0.0
            for kind in range(3):
                own = kinds == kind
                if np.count_nonzero(own) < FEWEST_JUDGES:
                    own = np.ones_like(own)
                ratios = squares[own] / inflated[own]
                # An empty pixel's voxels err alike, so a few such pixels leave the quantile unsure.
                unsure = (kind == 0) * 0.3 / np.sqrt(len(np.unique(trial.pixels[own])) + 20)
                std = np.sqrt(np.quantile(ratios, 0.9 + unsure)) / _NORMAL_90
                summed = squares[own].sum()
                least = summed + _standard_error(np.bincount(trial.pixels[own], squares[own]))
                # A tail that the held-out samples have missed is no lighter than the normal one.
                mse = np.clip(std**2 * inflated[own].sum(), least, 2 * summed) / variance[own].sum()
                factors.append((float(std), float(mse)))
                laplace = np.log(np.mean(np.sqrt(ratios))) + np.mean(np.log(inflated[own])) / 2
                loss += np.count_nonzero(kinds == kind) * laplace
            stds, mses = zip(*factors, strict=True)
            return loss, replace(bars, std_factors=stds, mse_factors=mses if fits else None)

        options = (scaled(cls(exponent=power, levels=ends)) for power in _EXPONENTS)
        return min(options, key=lambda option: option[0])[1]

    def _inflation(self, levels: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        relative = levels.astype(float).clip(*self.levels) / self.levels[0]
        return np.where(kinds == 0, 1, relative**self.exponent)

    def on_variance(self, grid: Grid, variance: np.ndarray) -> np.ndarray:
        """Return each pixel's factor on its variance, for the bars."""
        kinds = _kinds(grid)
        inflation = self._inflation(variance.mean(axis=1), kinds)
        return (np.take(self.std_factors, kinds) ** 2 * inflation).astype(np.float32)

    def squared_errors(self, grid: Grid, variance: np.ndarray) -> np.ndarray | None:
        """Return what each voxel is expected to have, (rows, columns, bands)."""
        if self.mse_factors is None:
            return None
        factors = np.take(self.mse_factors, _kinds(grid)).astype(np.float32)
        return (variance * factors[:, None]).reshape(*grid.shape, -1)
