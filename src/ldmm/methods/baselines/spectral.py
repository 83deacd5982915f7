"""Join each pixel's samples by straight lines along the bands. It does not denoise."""

import numpy as np

from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines.blur import band_means
from ldmm.methods.options import Options


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    cube, bands = (
        np.where(observed, values, band_means(values, observed)),
        np.arange(values.shape[2]),
    )
    for pixel in zip(*np.nonzero(observed.any(axis=2)), strict=True):
        cube[pixel] = np.interp(bands, bands[observed[pixel]], values[pixel][observed[pixel]])
    return Estimate(cube)
