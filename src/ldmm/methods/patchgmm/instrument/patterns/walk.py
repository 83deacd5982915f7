"""A flat field that bands share: the part of each line's mean scores that is its own.

    variance of the change over k lines = k·step² + 2·nugget          for each component

The scene is the random walk. It has a small nugget too, where it is rough.
"""

import numpy as np
from scipy import fft, linalg

from ldmm.methods.patchgmm.instrument.patterns.chain import DENSE_CORRELATION
from ldmm.methods.patchgmm.instrument.patterns.support import is_supported

_FEWEST_LINES = 30
_CLIP = 4.5  # times the median step, so that a few strong stripes count as none


def nuggets(scores: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return that part of (lines, rank) scores by Wiener's filter, and the covariance of its error.

    `chance` is the covariance that noise and rough ground would give it.
    """
    steps = np.diff(scores, axis=0)
    axes = linalg.eigh(steps.T @ steps, chance)[1]
    steps, back = steps @ axes, np.linalg.inv(axes)
    reach = _CLIP * np.median(np.abs(steps), axis=0)
    steps = steps.clip(-reach, reach)
    own, squares = -np.mean(steps[1:] * steps[:-1], axis=0), np.mean(steps**2, axis=0)
    own *= (
        (own > -DENSE_CORRELATION * squares)
        & is_supported(own, 1, 0)
        & (len(scores) >= _FEWEST_LINES)
    )
    roughness = 4 * np.sin(np.pi * np.arange(len(scores))[:, None] / (2 * len(scores))) ** 2
    gains = own * roughness / (own * roughness + np.maximum(squares - 2 * own, 1))
    found = fft.idct(gains * fft.dct(scores @ axes, axis=0), axis=0)
    return found @ back, back.T * (own * (1 - gains.mean(axis=0))) @ back
