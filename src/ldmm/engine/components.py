"""The minimum noise fraction transform of a restored cube (Green et al., 1988).

    cube ≈ mean + maps·spectra

The spectra are the principal axes of the bands, each in units of its noise. They are found by
subspace iteration over the cube's strips, so that a cube of any size will do.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

_SPARE, _PASSES = 24, 3  # the extra axes and the passes that make the leading ones exact
USUAL_MOST, _FEWEST = 64, 5  # components, unless a count is asked for

# Returns the cube's strips anew at each call, as floats with NaN where voxels are left missing.
Passes = Callable[[], Iterable[np.ndarray]]


@dataclass(frozen=True)
class Transform:
    mean: np.ndarray  # (bands,)
    spectra: np.ndarray  # (components, bands)
    snr: np.ndarray  # each map's variance, where the input's noise would give it one
    filters: np.ndarray  # (bands, components)
    all_snr: np.ndarray  # and that of some weaker components

    @classmethod
    def fit(cls, passes: Passes, noise: np.ndarray | None, count: int | None = None) -> "Transform":
        """By default, keep the components that noise alone would not give."""
        mean, pixels, roughness = _first_pass(passes)
        noise = roughness if noise is None else noise
        weights = np.divide(
            1, noise, out=np.zeros(len(mean)), where=(noise > 0) & np.isfinite(mean)
        )
        used = np.flatnonzero(weights)
        size = max(min((count or USUAL_MOST) + _SPARE, len(used)), 1)
        axes = np.zeros((len(mean), size))
        if is_whole := size >= len(used):
            axes[used, range(len(used))] = 1
        else:
            axes[used] = np.random.default_rng(0).standard_normal((len(used), size))
        for number in range(1 if is_whole else _PASSES, 0, -1):
            filters, products = weights[:, None] * axes, np.zeros_like(axes)
            for strip in passes():
                centred = _centred(strip, mean)
                products += centred.T @ (centred @ filters) / pixels
            if number > 1:
                axes = np.linalg.qr(weights[:, None] * products)[0]
        snr, turn = (part[..., ::-1] for part in np.linalg.eigh(filters.T @ products))
        snr = np.maximum(snr, 0)
        edge = (1 + np.sqrt(len(used) / pixels)) ** 2  # Marchenko and Pastur's
        count = count or int(np.clip(np.count_nonzero(snr > edge), _FEWEST, USUAL_MOST))
        # Regression on the maps gives the bands that have no noise of their own a spectrum too.
        spectra = (products @ turn / np.maximum(snr, 1e-12 * snr[0] + 1e-300))[:, :count]
        signs = np.where(spectra.sum(axis=0) < 0, -1, 1)
        spectra[np.isnan(mean)] = np.nan
        return cls(mean, (spectra * signs).T, snr[:count], (filters @ turn)[:, :count] * signs, snr)

    def maps(self, strip: np.ndarray) -> np.ndarray:
        maps = (_centred(strip, self.mean) @ self.filters).astype(np.float32)
        maps[np.isnan(strip).all(axis=2).ravel()] = np.nan
        return maps.reshape(*strip.shape[:2], -1)


def _centred(strip: np.ndarray, mean: np.ndarray) -> np.ndarray:
    centred = strip.reshape(-1, len(mean)) - mean
    centred[np.isnan(centred)] = 0
    return centred


def _first_pass(passes: Passes) -> tuple[np.ndarray, int, np.ndarray]:
    """Return each band's mean, the number of pixels, and the noise that adjacent pixels show."""
    sums, pixels = np.zeros(()), 0
    for strip in passes():
        known, steps = np.isfinite(strip), np.abs(np.diff(strip, axis=int(strip.shape[1] > 1)))
        terms = known, np.where(known, strip, 0), np.isfinite(steps), np.nan_to_num(steps)
        sums = sums + np.array([own.sum(axis=(0, 1), dtype=float) for own in terms])
        pixels += int(np.count_nonzero(known.any(axis=2)))
    mean, step = (sums[k + 1] / np.where(sums[k], sums[k], np.nan) for k in (0, 2))
    return mean, max(pixels, 1), step * np.sqrt(np.pi) / 2
