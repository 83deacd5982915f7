"""Noise that is not white: shared between bands or pixels, or uneven over the scene.

All three are read from what the scene's components leave. The model's noise is independent, so
shared noise is given to it at the power that it has where the scene lies, among smooth spectra and
images. It is then neither learnt as components nor trusted as so many separate samples.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ldmm.compute import threads, wiener
from ldmm.instrument.noise.remainder import Remainder, smooth_power

SHORTEST_RUN, _LONGEST_RUN = 12, 128  # bands
# A scene's weak components pass for this much correlation between adjacent bands, and pixels.
_LEAST_IN_BANDS, _LEAST_IN_PIXELS = 0.25, 0.1
# Resampling gives adjacent pixels less correlation than this, unless it enlarges the image.
_MOST_IN_PIXELS = 0.4
_FELT = 0.15  # a correlation under this hardly helps to predict a sample
_LEAST_UNEVENNESS = 0.12  # the standard deviation of log σ over the scene; it costs 0.1 dB
_CLIP = 5  # standard deviations
# Of log σ about the usual. A pixel of far more weight would make any misfit there look like noise.
_LOG_LEVELS = -1, 5


@dataclass(frozen=True)
class Texture:
    power: float = 1.0  # along smooth spectra and images, over the variance
    least_variance: np.ndarray | float = 0.0  # (bands,): each band's variance times that
    reach: tuple[int, int] = (0, 0)  # in pixels and in bands, over which samples share noise
    uneven: tuple[Remainder, ...] = ()  # the runs that show its level, if that varies
    usual_level: float = 0.0  # the mean of log σ, as `_levels` measures it
    unevenness: float = 0.0  # its standard deviation

    @classmethod
    def fit(cls, cube: np.ndarray, seen: np.ndarray, may_share: bool = True) -> "Texture":
        """`cube` holds predictions where no sample is `seen`, and NaN in pixels that show few."""
        shown, bands = np.isfinite(cube[..., 0]), cube.shape[2]
        longest = int(np.clip(shown.sum() // 4, SHORTEST_RUN, _LONGEST_RUN))
        count = min(-(-bands // longest), bands // SHORTEST_RUN)
        spans = [slice(bands * k // count, bands * (k + 1) // count) for k in range(count)]
        if not (runs := _fitted(cube, spans, may_share)):
            return cls()
        if not may_share:
            return cls()._with_levels(runs, cube, seen)
        lags = len(runs[0].correlations)  # the first run is the shortest
        in_bands = np.median([run.correlations[:lags] for run in runs], axis=0)
        smooth, near, far = _in_pixels(runs, cube)
        # Resampling joins a few bands. What swings, or fades slowly, is the scene's.
        fades = (
            in_bands[2:3].sum() < in_bands[1] ** 2 + _FELT / 3 and in_bands.min() > -_LEAST_IN_BANDS
        )
        if not (in_bands[1] > _LEAST_IN_BANDS and fades and smooth < _MOST_IN_PIXELS):
            if in_bands[1] > _FELT:
                runs = _fitted(cube, spans, may_correlate=False)
                smooth, near, far = _in_pixels(runs, cube)
            in_bands = np.ones(1)
        if far > _LEAST_IN_PIXELS:  # the scene has not been taken out
            return cls()
        # Pixels share noise alike along any spectrum, but the scene mostly along smooth ones.
        near *= near - far > _LEAST_IN_PIXELS > smooth - near
        power = smooth_power(in_bands) * (1 + 2 * near) ** 2
        variance = np.concatenate([run.stds for run in runs]) ** 2 / seen[shown].mean(axis=0).clip(
            0.1
        )
        reach = int(near > 0), int(np.count_nonzero(in_bands[1:] > _FELT))
        even = cls(power, power * variance * (power > 1), reach)
        if not (first := even._with_levels(runs, cube, seen)).uneven:
            return even
        # The noise of the loudest pixels has passed for components, which hides their level.
        levelled = cube - np.nanmean(cube, axis=(0, 1))
        levelled *= np.sqrt(first.weights(cube, seen).clip(max=1)).reshape(*shown.shape, 1)
        levelled += np.nanmean(cube, axis=(0, 1))
        runs = _fitted(levelled, spans, may_correlate=len(in_bands) > 1) or runs
        del levelled
        return even._with_levels(runs, cube, seen)

    def _with_levels(
        self, runs: tuple[Remainder, ...], cube: np.ndarray, seen: np.ndarray
    ) -> "Texture":
        """The noise is uneven as far as the two halves of the spectrum agree that it is."""
        levels = np.reshape(_levels(runs, cube, seen), (2, -1))
        levels = levels[:, np.isfinite(levels).all(axis=0)]
        spread = float(np.sqrt(max(np.cov(levels)[0, 1], 0))) if levels.shape[1] > 1 else 0
        if spread < _LEAST_UNEVENNESS:
            return self
        return replace(self, uneven=runs, usual_level=float(levels.mean()), unevenness=spread)

    def weights(self, cube: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Return each pixel's weight, if the noise is `uneven`.

        The two halves of the spectrum show the error of its level, which a Wiener filter removes.
        """
        first, second = _levels(self.uneven, cube, seen)
        if not (known := np.isfinite(first + second)).any():
            return np.ones(known.size, np.float32)
        nearest = ndimage.distance_transform_edt(~known, return_indices=True)[1]
        levels, error = ((first + second) / 2)[*nearest], np.std((first - second)[known]) / 2 + 1e-3
        smooth = wiener.stationary((levels - levels.mean())[..., None] / error)[0]
        levels = levels.mean() + error * smooth.ravel() - self.usual_level
        return np.exp(-2 * levels.clip(*_LOG_LEVELS)).astype(np.float32)


def _fitted(cube: np.ndarray, spans: list[slice], may_correlate: bool) -> tuple[Remainder, ...]:
    runs = threads.each(lambda span: Remainder.fit(cube, span, may_correlate), spans)
    return tuple(filter(None, runs)) if all(runs) else ()


def _in_pixels(runs: tuple[Remainder, ...], cube: np.ndarray) -> np.ndarray:
    """Return adjacent pixels' correlation in smooth and in rough spectra, and that three apart."""

    def correlation(image: np.ndarray, lag: int) -> float:
        pairs = [(image[lag:], image[:-lag]), (image[:, lag:], image[:, :-lag])]
        shared, own = (sum(np.einsum("rcb,rcb->", p[0], p[k]) for p in pairs) for k in (1, 0))
        return float(shared / (own + 1e-30))

    def of_run(run: Remainder) -> list[float]:
        left = np.nan_to_num(run.of(cube)).clip(-_CLIP, _CLIP)
        smooth, rough = ndimage.uniform_filter1d(left, 5), np.diff(left)
        return [correlation(smooth, 1), correlation(rough, 1), correlation(rough, 3)]

    return np.median(threads.each(of_run, runs), axis=0)


def _levels(runs: tuple[Remainder, ...], cube: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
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
