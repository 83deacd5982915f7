"""Noise that is not white: shared between bands or pixels, or uneven over the scene.

All three are read from what the scene's components leave. The model's noise is independent, so
shared noise is given to it at the power that it has where the scene lies, among smooth spectra and
images. It is then neither learnt as components nor trusted as so many separate samples.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.methods.patchgmm.instrument.noise.remainder import Remainder, smooth_power
from ldmm.methods.patchgmm.prior import images

_SHORTEST_RUN, _LONGEST_RUN = 12, 128  # bands
# A scene's weak components pass for this much correlation between adjacent bands, and pixels.
_LEAST_IN_BANDS, _LEAST_IN_PIXELS = 0.25, 0.1
# Resampling gives adjacent pixels less correlation than this, unless it enlarges the image.
_MOST_IN_PIXELS = 0.4
_FELT = 0.15  # a correlation under this hardly helps to predict a sample
_LEAST_UNEVENNESS = 0.12  # the standard deviation of log σ over the scene; it costs 0.1 dB
_CLIP = 5  # standard deviations


@dataclass(frozen=True)
class Texture:
    power: float = 1.0  # along smooth spectra and images, over the variance
    least_variance: np.ndarray | float = 0.0  # (bands,): each band's variance times that
    reach: tuple[int, int] = (0, 0)  # in pixels and in bands, over which samples share noise
    uneven: tuple[Remainder, ...] = ()  # the runs that show its level, if that varies
    usual_level: float = 0.0  # the mean of log σ, as `_levels` measures it
    unevenness: float = 0.0  # its standard deviation

    @classmethod
    def fit(cls, cube: np.ndarray, seen: np.ndarray) -> "Texture":
        """`cube` holds predictions where no sample is `seen`, and NaN in pixels that show few."""
        pixels, bands = np.count_nonzero(np.isfinite(cube[..., 0])), cube.shape[2]
        count = -(-bands // int(np.clip(pixels // 4, _SHORTEST_RUN, _LONGEST_RUN)))
        spans = [slice(bands * k // count, bands * (k + 1) // count) for k in range(count)]
        if bands < _SHORTEST_RUN or not (runs := _fitted(cube, spans, True)):
            return cls()
        in_bands = np.median(
            [run.correlations[: len(runs[0].correlations)] for run in runs], axis=0
        )
        smooth, near, far = _in_pixels(runs, cube)
        # Resampling joins a few bands. What fades more slowly than exponentially is the scene's.
        fades = in_bands[2:3].sum() < in_bands[1] ** 2 + _FELT / 3
        if not (in_bands[1] > _LEAST_IN_BANDS and fades and smooth < _MOST_IN_PIXELS):
            if in_bands[1] > _FELT:
                runs = _fitted(cube, spans, False)
                smooth, near, far = _in_pixels(runs, cube)
            in_bands = np.ones(1)
        if far > _LEAST_IN_PIXELS:  # the scene has not been taken out
            return cls()
        # Noise is shared alike whatever the spectrum, where the scene is so mostly in smooth ones.
        near *= near - far > _LEAST_IN_PIXELS > smooth - near
        power = smooth_power(in_bands) * (1 + 2 * near) ** 2
        rates = seen[np.isfinite(cube[..., 0])].mean(axis=0).clip(0.1)
        least = power * np.concatenate([run.stds for run in runs]) ** 2 / rates
        reach = int(near > 0), int(np.count_nonzero(in_bands[1:] > _FELT))

        first, second = _levels(runs, cube, seen)
        known = np.isfinite(first + second)
        texture = cls(power, least if power > 1 else 0.0, reach)
        if (
            known.sum() < 2
            or (shared := np.cov(first[known], second[known])[0, 1]) < _LEAST_UNEVENNESS**2
        ):
            return texture
        usual = float(np.mean((first + second)[known]) / 2)
        return replace(
            texture, uneven=tuple(runs), usual_level=usual, unevenness=float(np.sqrt(shared))
        )

    def weights(self, cube: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Return each pixel's weight, if the noise is `uneven`.

        The two halves of the spectrum show the error of its level, which a Wiener filter removes.
        """
        first, second = _levels(self.uneven, cube, seen)
        if not (known := np.isfinite(first + second)).any():
            return np.ones(known.size, np.float32)
        nearest = ndimage.distance_transform_edt(~known, return_indices=True)[1]
        levels, error = ((first + second) / 2)[*nearest], np.std((first - second)[known]) / 2 + 1e-3
        smooth = images.stationary((levels - levels.mean())[..., None] / error)[0]
        levels = levels.mean() + error * smooth.ravel() - self.usual_level
        return np.exp(-2 * levels.clip(-3, 5)).astype(np.float32)


def _fitted(cube: np.ndarray, spans: list[slice], may_correlate: bool) -> list[Remainder]:
    runs = threads.each(lambda span: Remainder.fit(cube, span, may_correlate), spans)
    return [run for run in runs if run] if all(runs) else []


def _in_pixels(runs: list[Remainder], cube: np.ndarray) -> np.ndarray:
    """Return the correlation of adjacent pixels in smooth spectra and in rough ones, and of those
    three apart in rough ones."""

    def correlation(image: np.ndarray, lag: int) -> float:
        pairs = [(image[lag:], image[:-lag]), (image[:, lag:], image[:, :-lag])]
        shared, own = (sum(np.einsum("rcb,rcb->", p[0], p[k]) for p in pairs) for k in (1, 0))
        return float(shared / (own + 1e-30))

    def of_run(run: Remainder) -> list[float]:
        left = np.nan_to_num(run.of(cube)).clip(-_CLIP, _CLIP)
        smooth, rough = ndimage.uniform_filter1d(left, 5), np.diff(left)
        return [correlation(smooth, 1), correlation(rough, 1), correlation(rough, 3)]

    return np.median(threads.each(of_run, runs), axis=0)


def _levels(
    runs: tuple[Remainder, ...] | list[Remainder], cube: np.ndarray, seen: np.ndarray
) -> list[np.ndarray]:
    """Return each pixel's log σ, up to a constant, from either half of the bands.

    Steps from band to band leave out the smooth spectrum of a rare material.
    """
    steps = np.abs(np.diff(np.concatenate([run.of(cube) for run in runs], axis=2)))
    pairs, levels = seen[..., 1:] & seen[..., :-1], []
    for half, counted in zip(*(np.array_split(a, 2, axis=2) for a in (steps, pairs)), strict=True):
        counts = np.count_nonzero(counted, axis=2)
        means = half.sum(axis=2, where=counted) / np.where(counts > 2, counts, np.nan)
        levels.append(np.log(means + 1e-3))
    return levels
