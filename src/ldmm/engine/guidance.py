"""The guide as a method takes it: each channel with a mean of zero and a variance of one."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.engine.scene import Scene
from ldmm.engine.survey import strips
from ldmm.errors import InputError, notice

_HOT, _WILDEST = 4, 20  # standard deviations: from the neighbours, and from the mean
_AROUND = 3  # pixels a side


@dataclass(frozen=True)
class Guidance:
    channels: np.ndarray  # those that vary
    means: np.ndarray
    stds: np.ndarray
    digest: str

    @classmethod
    def of(cls, scene: Scene, outside: np.ndarray) -> "Guidance | None":
        if (guide := scene.guide) is None:
            return None
        hashed, sums, gaps, origin = hashlib.sha256(), np.zeros(()), 0, None
        for rows in strips(guide.source.shape):
            values = guide.window(rows, slice(None))
            hashed.update(values.tobytes())
            values = _bulk(values)[~outside[rows]]
            known = np.isfinite(values)
            if origin is None and known.any():  # sums about it lose no digits to an offset
                origin = np.nan_to_num(np.fmax.reduce(values, axis=0))
            values = np.where(known, values - (0 if origin is None else origin), 0)
            sums = sums + np.sum([known, values, values**2], axis=1)
            gaps += int(np.count_nonzero(~known.all(axis=1)))
        means, squares = sums[1:] / np.maximum(sums[0], 1)
        stds = np.sqrt(np.maximum(squares - means**2, 0))
        if not len(channels := np.flatnonzero(stds > 0)):
            raise InputError("The guide is empty or flat. Give an image that shows the scene.")
        if gaps:
            notice(f"The guide has gaps in {gaps:,} pixels, where it is taken to be average.")
        return cls(channels, (means + origin)[channels], stds[channels], hashed.hexdigest())

    def standardised(self, values: np.ndarray) -> np.ndarray:
        scores = np.nan_to_num((values[..., self.channels] - self.means) / self.stds)
        # A hot pixel stands far off all but one of its neighbours, and would rule the fit.
        low, high = (
            ndimage.rank_filter(scores, rank, _AROUND, axes=(0, 1), mode="mirror")
            for rank in (2, -3)
        )
        is_hot = (scores < low - _HOT) | (scores > high + _HOT)
        scores = np.where(is_hot, scores.clip(low, high), scores)
        return scores.clip(-_WILDEST, _WILDEST).astype(np.float32)


def _bulk(values: np.ndarray) -> np.ndarray:
    """Return a strip of the guide in which no pixel lies far beyond the range of the others."""
    known = np.isfinite(values)
    if not known.any(axis=(0, 1)).all():
        return values
    low, high = np.nanquantile(np.where(known, values, np.nan), [0.01, 0.99], axis=(0, 1))
    reach = np.where(high > low, high - low, np.inf)
    return values.clip(low - reach, high + reach)
