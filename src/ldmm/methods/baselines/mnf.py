"""The minimum noise fraction transform: PCA with the noise, as adjacent rows show it, made white.

Green, Berman, Switzer and Craig (1988), "A transformation for ordering multispectral data in terms
of image quality with implications for noise removal", IEEE Transactions on Geoscience and Remote
Sensing 26(1).
"""

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines import blur
from ldmm.methods.baselines.pca import Options, leading


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    cube, bands = blur.filled(values, observed), values.shape[2]
    with threads.in_blas():
        steps = np.diff(cube, axis=0).reshape(-1, bands).astype(float)
        noise = steps.T @ steps / max(2 * len(steps), 1) + 1e-12 * np.eye(bands)
        return Estimate(leading(cube, noise, options.rank))
