"""A ripple of one frequency, which four numbers describe far better than a profile can.

wave = a·cos(k·place) + b·sin(k·place)
"""

import numpy as np
from scipy import fft

_PURE = 0.9  # of the variance of the rough pattern
_ROUNDS = 5


def plane_wave(image: np.ndarray, rough: np.ndarray) -> np.ndarray | None:
    """Fit the wave to an image with NaN in its gaps, if one explains its `rough` pattern."""
    padded = [fft.next_fast_len(2 * length, True) for length in rough.shape]
    power = np.abs(fft.rfft2(rough, padded)) ** 2
    if not power.max() > _PURE / 4 * rough.size * np.sum(rough**2):  # a peak may fall between bins
        return None
    peak = np.unravel_index(power.argmax(), power.shape)
    k = 2 * np.pi * np.array([fft.fftfreq(padded[0])[peak[0]], peak[1] / padded[1]])
    places = np.indices(rough.shape).reshape(2, -1).T - (np.array(rough.shape) - 1) / 2

    def waves(k: np.ndarray) -> np.ndarray:
        return np.c_[np.cos(places @ k), np.sin(places @ k)]

    # Gauss–Newton steps, under Student's t: the scene that is left in the image is patchy.
    known, values = np.isfinite(image).ravel(), np.nan_to_num(image - np.nanmedian(image)).ravel()
    sizes = np.linalg.lstsq(waves(k), rough.ravel())[0]
    for _ in range(_ROUNDS):
        left = values - (both := waves(k)) @ sizes
        weights = known / (1 + left**2 / (8 * np.median(left[known] ** 2) + 1e-30))
        design = np.c_[both, places * (both @ (sizes[::-1] * (1, -1)))[:, None]]
        step = np.linalg.lstsq(design.T * weights @ design, design.T * weights @ left)[0]
        sizes, k = sizes + step[:2], k + step[2:]
    wave = (waves(k) @ sizes).reshape(rough.shape).astype(np.float32)
    return wave if np.sum((rough - wave) ** 2) < (1 - _PURE) * np.sum(rough**2) else None
