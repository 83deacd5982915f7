"""The terms that weigh the samples by their noise."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ldmm.instrument.noise.adjacent import block_variances, from_adjacent_pixels
from ldmm.instrument.noise.photons import RELATIVE_VARIANCES, PhotonNoise
from ldmm.instrument.noise.remainder import curvature
from ldmm.instrument.noise.texture import SHORTEST_RUN, Texture
from ldmm.instrument.observation import Observation
from ldmm.instrument.term import Evidence

_SIGNAL_BLUR = 1.5  # pixels: with less, a sample would set its own weight
_SOME_SAMPLES, _MOST_SAMPLES = 250_000, 1_500_000  # that the law is fitted to, and drawn from
_MOST_SHARED = 0.25
# The variances of blocks of noise alone have quartiles that differ by a factor of about 1.4, and
# those of a texture by more than this.
_PATCHY = 1.65
_MOST_DARK = 0.1  # of the samples of a block that is to show this


@dataclass(frozen=True)
class ShotNoise:
    """Weighs each sample by the variance that its predicted signal gives it."""

    photons: PhotonNoise | None = None

    def refit(self, evidence: Evidence) -> "ShotNoise":
        sample = evidence.sample
        # Where the user has said how the noise varies, the signal has had its say.
        if sample.window.weights is not None or not (sample.is_noisy or sample.noise.are_counts):
            return ShotNoise()
        rows = sample.window.some_rows(_MOST_SAMPLES)
        deviations = np.where(
            sample.samples.in_fit[rows], sample.prediction.deviations[rows], np.nan
        )
        signal, count = _smooth_signal(sample, sample.prediction.scores[rows]), deviations.shape[2]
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
            relative = law.relative_variance(signal, slice(None))
            levels = block_variances(deviations / np.sqrt(law.levels * relative))
            # In the dark the law is bounded, and so overstates the noise.
            is_dark = np.where(np.isfinite(deviations), relative <= RELATIVE_VARIANCES[0], np.nan)
            levels = levels[block_variances(is_dark).mean(axis=1) < _MOST_DARK]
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
            if not sample.window.is_spatial or sample.values.shape[2] == 1:
                return self
            cube = np.where(sample.samples.in_fit, sample.values, np.nan)
            variance = from_adjacent_pixels(cube, sample.weights)
            return self if variance is None else Unevenness(from_pixels=variance[0])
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
