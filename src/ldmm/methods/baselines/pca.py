"""Keep the leading principal components of the spectra. Gaps are filled by a blur first.

By default the rank is that of Gavish and Donoho (2014), "The optimal hard threshold for singular
values is 4/√3", IEEE Transactions on Information Theory 60(8), for noise of an unknown level.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldmm.compute import threads
from ldmm.methods import options as declared
from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines import blur


@dataclass
class Options(declared.Options):
    rank: int | None = None

    def __post_init__(self) -> None:
        if self.rank is not None:
            self.rank = declared.whole_number("rank", self.rank, 1)


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    with threads.in_blas():
        return Estimate(
            leading(blur.filled(values, observed), np.eye(values.shape[2]), options.rank)
        )


def leading(cube: np.ndarray, noise: np.ndarray, rank: int | None) -> np.ndarray:
    """Keep the components that stand out most from noise of this covariance."""
    spectra = cube.reshape(-1, cube.shape[2]) - (mean := cube.mean(axis=(0, 1), dtype=float))
    squares, filters = linalg.eigh(spectra.T @ spectra, noise)
    singular, ratio = (
        np.sqrt(squares[-min(spectra.shape) :].clip(0)),
        np.divide(*sorted(spectra.shape)),
    )
    threshold = np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * np.median(singular)
    filters = filters[:, -(rank or max(int(np.sum(singular > threshold)), 1)) :]
    return (spectra @ filters @ (noise @ filters).T + mean).reshape(cube.shape)
