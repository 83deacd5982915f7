"""The declared noise as a method takes it: a level for each band, and a weight for each sample."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ldmm.engine.scene import Scene
from ldmm.engine.survey import Survey, strips

_WEIGHTS = 1e-8, 1e3  # a heavier sample would leave nothing of the others in a float32 sum


@dataclass(frozen=True)
class Declared:
    stds: np.ndarray  # (bands,): geometric means over the scene, in stored units
    digest: str  # of all its values

    @classmethod
    def of(cls, scene: Scene, found: Survey) -> "Declared | None":
        """Check every value before the work begins."""
        if (noise := scene.noise) is None:
            return None
        if not noise.varies_over_scene:
            stds = noise.std(slice(None), slice(None), (found.counts > 0)[None, None]).ravel()
            return cls(stds, hashlib.sha256(stds.tobytes()).hexdigest())
        logs, hashed = np.zeros(scene.shape[2]), hashlib.sha256()
        for rows in strips(scene.shape):
            stds = noise.std(rows, slice(None), scene.window(rows, slice(None))[1])
            hashed.update(stds.tobytes())
            logs += np.log(stds).sum(axis=(0, 1))
        return cls(np.exp(logs / found.counts.clip(1)), hashed.hexdigest())

    def weights(self, stds: np.ndarray) -> np.ndarray:
        return ((self.stds / stds).clip(*np.sqrt(_WEIGHTS)) ** 2).astype(np.float32)
