"""The declared noise as a method takes it: a level for each band, and a weight for each sample."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ldmm.engine.scene import Scene
from ldmm.engine.survey import Survey, strips
from ldmm.errors import notice

_WEIGHTS = 1e-8, 1e3  # a heavier sample would leave nothing of the others in a float32 sum


@dataclass(frozen=True)
class Declared:
    stds: np.ndarray  # (bands,): geometric means over the scene, in stored units
    digest: str  # of all its values
    origin: str | None = None  # what it is called, if it came with the cube and not from the user
    varies_over_scene: bool = False  # a map of one value says no more than that number does

    @classmethod
    def of(cls, scene: Scene, found: Survey) -> "Declared | None":
        """Check every value before the work begins."""
        if (noise := scene.noise) is None:
            return None
        if noise.is_the_users and not noise.varies_over_scene:
            stds = noise.std(slice(None), slice(None), (found.counts > 0)[None, None]).ravel()
            return cls(stds, hashlib.sha256(stds.tobytes()).hexdigest())
        (logs, unusable), hashed = np.zeros((2, scene.shape[2])), hashlib.sha256()
        least, most = np.full((2, scene.shape[2]), np.nan)
        for rows in strips(scene.shape):
            stds = noise.std(rows, slice(None), observed := scene.window(rows, slice(None))[1])
            hashed.update(stds.tobytes())
            logs += np.nansum(np.log(stds), axis=(0, 1))
            unusable += np.isnan(stds).sum(axis=(0, 1))
            least = np.fmin(least, np.fmin.reduce(stds, (0, 1), initial=np.nan, where=observed))
            most = np.fmax(most, np.fmax.reduce(stds, (0, 1), initial=np.nan, where=observed))
        if 2 * unusable.sum() > found.counts.sum():
            notice(f"{noise.name} is mostly zero or missing, so the noise is estimated instead.")
            return None
        counts = found.counts - unusable
        logs = np.where(counts > 0, logs / counts.clip(1), logs.sum() / counts.sum())
        stds = np.where(most == least, most, np.exp(logs))  # exact, where there is but one value
        origin = None if noise.is_the_users else noise.name
        return cls(stds, hashed.hexdigest(), origin, bool(np.any(most > least)))

    def weights(self, stds: np.ndarray) -> np.ndarray:
        ratios = np.nan_to_num(self.stds / stds, nan=1)
        return (ratios.clip(*np.sqrt(_WEIGHTS)) ** 2).astype(np.float32)
