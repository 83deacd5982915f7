"""The Wiener filter of (rows, columns, n) images whose noise is white, with a variance of one."""

import numpy as np
from scipy import fft, ndimage

from ldmm.compute import threads

_SPECTRUM_BLUR = 2.5  # frequencies: this averages about eighty
_NOISE_MARGIN = 1.15  # so many squares exceed their mean by about this


def stationary(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Filter each image by its own power spectrum. Return the result and its variance."""
    means, variance = np.empty_like(scores), np.empty_like(scores)

    def work(k: int) -> None:
        waves = fft.dctn(scores[..., k], norm="ortho")
        power = (ndimage.gaussian_filter(waves**2, _SPECTRUM_BLUR) - _NOISE_MARGIN).clip(0)
        gains = power / (power + 1)
        means[..., k], variance[..., k] = fft.idctn(gains * waves, norm="ortho"), gains.mean()

    threads.each(work, range(scores.shape[2]))
    return means, variance
