"""What the instrument tells a method of the noise, beside each sample's weight."""

from dataclasses import dataclass, field, replace

import numpy as np

from ldmm.instrument.noise.photons import PhotonNoise
from ldmm.instrument.noise.texture import Texture

_PLAINLY = 1.8  # a factor on the standard deviation: an error budget is seldom truer than 1.5


@dataclass(frozen=True)
class NoiseLaw:
    photons: PhotonNoise | None = None
    texture: Texture = field(default_factory=Texture)
    has_twins: bool = False
    declared: np.ndarray | None = None  # (bands,): the user's variance at a weight of one
    from_pixels: np.ndarray | float = 0.0  # (bands,): the variance that adjacent pixels show
    quanta: np.ndarray | float = 0.0  # (bands,): the step between stored values
    are_counts: bool = False  # whether many samples are counts of zero

    @property
    def traits(self) -> tuple[str, ...]:
        """Say in words how the noise is not white."""
        found = {
            "grows with the signal": self.photons,
            "varies over the scene": self.texture.uneven,
            "is shared by adjacent pixels": self.texture.reach[0],
            "is shared by adjacent bands": self.texture.reach[1],
            "is repeated in copied pixels": self.has_twins,
        }
        return tuple(trait for trait, holds in found.items() if holds)

    @property
    def least_variance(self) -> np.ndarray | float:
        """Return what the model may not take each band's noise to be under."""
        if self.declared is None:
            return np.maximum(self.texture.least_variance, self.from_pixels)
        return self.declared * self.texture.power

    def declaring(self, declared: np.ndarray, measured: np.ndarray) -> "NoiseLaw":
        """Take the user's variance, unless the model leaves plainly less than that unexplained."""
        is_too_large = self._over(declared, measured) < 1 / _PLAINLY
        return self if is_too_large else replace(self, declared=declared)

    def contradiction(
        self, declared: np.ndarray | None, measured: np.ndarray, denoise: bool, by_place: bool
    ) -> str | None:
        """Say how the data contradicts the user. In a fill, what is `measured` holds detail too."""
        if declared is None:
            return None
        ratio = self._over(declared, measured)
        if self.declared is None or (denoise and ratio > _PLAINLY):
            return f"it shows {ratio:.2g} times that standard deviation"
        if by_place and self.texture.unevenness > np.log(_PLAINLY) / 2:
            return "it shows another pattern over the scene"
        return None

    def _over(self, declared: np.ndarray, measured: np.ndarray) -> float:
        return float(np.sqrt(np.median(measured / self.texture.power / (declared + 1e-300))))
