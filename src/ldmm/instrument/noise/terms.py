"""The terms that weigh the samples by their noise."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ldmm.compute.factors import Factors
from ldmm.instrument.noise.photons import PhotonNoise
from ldmm.instrument.noise.remainder import curvature
from ldmm.instrument.noise.texture import SHORTEST_RUN, Texture
from ldmm.instrument.observation import Observation
from ldmm.instrument.term import Evidence

_SIGNAL_BLUR = 1.5  # pixels: with less, a sample would set its own weight
_SOME_SAMPLES = 250_000
_MOST_SHARED = 0.25
_BLOCK = 8  # pixels a side
# Among blocks of noise alone, this share has under the second figure of the variance. Their upper
# and lower quartiles differ by a factor of about 1.4, and those of a texture by over the last.
_QUIET_SHARE, _QUIET_LEVEL, _PATCHY = 0.1, 0.7, 1.65
_FEWEST_PIXELS, _SOME_PIXELS = 200, 20_000


@dataclass(frozen=True)
class ShotNoise:
    """Weighs each sample by the variance that its predicted signal gives it."""

    photons: PhotonNoise | None = None

    def refit(self, evidence: Evidence) -> "ShotNoise":
        sample = evidence.sample
        # Where the user has said how the noise varies, the signal has had its say.
        if sample.window.weights is not None or not (sample.is_noisy or sample.noise.are_counts):
            return ShotNoise()
        deviations = np.where(sample.samples.in_fit, sample.prediction.deviations, np.nan)
        signal, count = _smooth_signal(sample, sample.prediction.scores), deviations.shape[2]
        is_assumed = "noise" in sample.search.assumed or sample.noise.are_counts
        # What the predictions miss of the scene grows with the signal too, but it is smooth.
        curved = curvature(deviations) if sample.window.is_spatial else deviations * np.nan
        is_curved = 4 * np.isfinite(curved).sum() > np.isfinite(deviations).sum()
        if (
            (count >= SHORTEST_RUN or not is_curved)
            and not is_assumed
            and _is_shared(deviations, signal)
        ):
            return ShotNoise()
        deviations = curved if is_curved else deviations
        known = np.flatnonzero(np.isfinite(deviations))
        if len(known) > _SOME_SAMPLES:
            known = known[np.random.default_rng(0).integers(len(known), size=_SOME_SAMPLES)]
        given = (
            *np.divmod(known, count),
            signal.ravel()[known],
            deviations.ravel()[known].astype(float),
        )
        law = PhotonNoise.fit(count, *given, is_assumed)
        if law and is_curved and count < SHORTEST_RUN and not is_assumed:
            # A few bands leave fine texture in the residuals, mostly where the scene is bright.
            # But it comes in patches, which the law does not explain.
            levels = _block_variances(
                deviations / np.sqrt(law.levels * law.relative_variance(signal, slice(None)))
            )
            if len(levels) and np.divide(*np.quantile(levels.mean(axis=1), [0.75, 0.25])) > _PATCHY:
                return ShotNoise()
        return ShotNoise(law)

    def apply(self, observation: Observation) -> Observation:
        if self.photons is None:
            return observation
        scores = observation.model.predict(observation.samples, np.inf).scores
        relative = self.photons.relative_variance(_smooth_signal(observation, scores), slice(None))
        noise = replace(observation.noise, photons=self.photons)
        return replace(observation, weights=observation.weighted(1 / relative), noise=noise)


def _is_shared(deviations: np.ndarray, signal: np.ndarray) -> bool:
    """Tell whether adjacent pixels share the squares' growth with the signal, as noise cannot."""
    own, x = (cube.reshape(-1, cube.shape[2]) for cube in (deviations.clip(-30, 30), signal))
    terms = (x[1:] - x.mean(axis=0)) * own[1:]
    shared = np.nansum(terms * own[:-1], dtype=float)
    alone = np.nansum(terms * own[1:], where=np.isfinite(own[:-1]), dtype=float)
    return bool(shared > _MOST_SHARED * alone > 0)


def _smooth_signal(observation: Observation, scores: np.ndarray) -> np.ndarray:
    if observation.window.is_spatial:
        scores = ndimage.gaussian_filter(scores, _SIGNAL_BLUR, axes=(0, 1))
    return observation.model.factors.spectra(scores)


@dataclass(frozen=True)
class Unevenness:
    """Measures the noise of a cube that is to be denoised, and weighs its pixels if that varies."""

    texture: Texture = field(default_factory=Texture)
    from_pixels: np.ndarray | float = 0.0

    def refit(self, evidence: Evidence) -> "Unevenness":
        sample, search = evidence.sample, evidence.sample.search
        if not (search.denoise and sample.model.is_dense and "noise" in search.kinds):
            return self
        if sample.values.shape[2] < SHORTEST_RUN:
            return Unevenness(from_pixels=_from_adjacent_pixels(sample))
        # In a list, what bands share could be the scene's: no adjacent pixel shows otherwise.
        may_share = sample.window.is_spatial or "noise" in search.assumed
        texture = Texture.fit(*_completed(sample), may_share)
        if sample.noise.photons and sample.noise.are_counts:  # counts vary with nothing else
            texture = replace(texture, uneven=())
        return Unevenness(texture)

    def apply(self, observation: Observation) -> Observation:
        noise = replace(observation.noise, texture=self.texture, from_pixels=self.from_pixels)
        weights = observation.weights
        if self.texture.uneven:
            by_pixel = self.texture.weights(*_completed(observation))
            weights = observation.weighted(by_pixel.reshape(*observation.values.shape[:2], 1))
        if "noise" not in observation.search.kinds:  # it served only to judge the spikes
            noise, weights = replace(noise, photons=None), observation.window.weights
        return observation.noting(noise=noise, weights=weights)


def _completed(observation: Observation) -> tuple[np.ndarray, np.ndarray]:
    """Return the cube with predictions in its gaps, and a mask of its samples.

    Their noise is scaled to a weight of one. Pixels that show few bands are NaN.
    """
    cube, (residuals, seen) = observation.predicted(), observation.residuals()
    cube += residuals if observation.weights is None else residuals * np.sqrt(observation.weights)
    cube[seen.mean(axis=2) < 0.2] = np.nan
    return cube, seen


def _from_adjacent_pixels(sample: Observation) -> np.ndarray | float:
    """Return each band's noise variance, by factor analysis of the images' curvature.

    A few bands cannot tell their noise from the scene's components. But curvature hides most of the
    scene (Immerkær, 1996), and the bands share most of what is left. The quietest blocks of the
    image show how much is texture all the same.
    """
    curved = curvature(np.where(sample.samples.in_fit, sample.values, np.nan))
    if sample.weights is not None:
        curved *= np.sqrt(sample.weights)
    rows = curved[np.isfinite(curved).all(axis=2)]
    if len(rows) < _FEWEST_PIXELS or not sample.window.is_spatial or rows.shape[1] < 2:
        return 0.0
    rows = rows[:: len(rows) // _SOME_PIXELS + 1]
    factors = Factors.fit(rows, np.ones_like(rows), rows.shape[1] // 2, 0)
    left = curved - factors.spectra(factors.least_squares(curved))
    if not len(levels := _block_variances(left) / (np.nanmean(left**2, axis=(0, 1)) + 1e-30)):
        return 0.0
    quiet = np.quantile(levels.mean(axis=1), _QUIET_SHARE) / _QUIET_LEVEL
    return factors.noise_variance * min(float(quiet), 1)


def _block_variances(cube: np.ndarray) -> np.ndarray:
    """Return the (blocks, bands) mean squares of the blocks that have samples of every band."""
    rows, columns = (length // _BLOCK for length in cube.shape[:2])
    blocks = cube[: rows * _BLOCK, : columns * _BLOCK].reshape(
        rows, _BLOCK, columns, _BLOCK, cube.shape[2]
    )
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    means = np.nansum(blocks**2, axis=(1, 3)) / counts.clip(1)
    return means[np.all(counts > _BLOCK**2 / 2, axis=2)]
