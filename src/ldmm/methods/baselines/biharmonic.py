"""scikit-image's biharmonic inpainting, band by band. It does not denoise."""

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines.blur import band_means
from ldmm.methods.options import Options


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    from skimage.restoration import inpaint_biharmonic

    cube = np.where(observed, values, band_means(values, observed))
    if observed.all():
        return Estimate(cube)
    if (observed == observed[..., :1]).all():  # one factorisation serves all bands
        return Estimate(inpaint_biharmonic(cube, ~observed[..., 0], channel_axis=2))

    def inpaint(band: int) -> None:
        if observed[..., band].any():
            cube[..., band] = inpaint_biharmonic(cube[..., band], ~observed[..., band])

    threads.each(inpaint, range(values.shape[2]))
    return Estimate(cube)
