"""The patches that lie wholly in an image, and the weighted mean of their estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldmm.methods.patchgmm.complete.spectra import ScoreImage


@dataclass(frozen=True)
class Tiling:
    image: ScoreImage
    side: int  # or less in a narrow image. In a list of spectra, a patch is one of them

    @property
    def size(self) -> tuple[int, int]:
        side = self.side if self.image.is_spatial else 1
        return min(side, self.image.shape[0]), min(side, self.image.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        """Return how many there are down and across."""
        return self.image.shape[0] - self.size[0] + 1, self.image.shape[1] - self.size[1] + 1

    @cached_property
    def offsets(self) -> np.ndarray:
        """Return each place's row and column, counted from the centre, (places, 2)."""
        return np.indices(self.size).reshape(2, -1).T - np.array(self.size) // 2

    @cached_property
    def members(self) -> np.ndarray:
        """Return each patch's pixels, (patches, places)."""
        index = np.arange(len(self.image.scores)).reshape(self.image.shape)
        corners, first = (
            index[: self.shape[0], : self.shape[1]],
            index[: self.size[0], : self.size[1]],
        )
        return corners.reshape(-1, 1) + first.ravel()

    @cached_property
    def levels(self) -> np.ndarray:
        """Return the mean variance of each patch's noise."""
        return self.image.levels[self.members].mean(axis=1)

    @property
    def typical(self) -> np.ndarray:
        """Return the patches to learn from: those whose pixels are all typical, if any are."""
        is_typical = self.image.is_typical[self.members].all(axis=1)
        return np.flatnonzero(is_typical | ~is_typical.any())

    def by_pixel(self, entries: np.ndarray) -> np.ndarray:
        """Give each pixel the entry of the patch that is centred nearest to it."""
        rims = [(side // 2, (side - 1) // 2) for side in self.size]
        return np.pad(entries.reshape(self.shape), rims, mode="edge").ravel()


def vectors(scores: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the scores of these patches as rows, place by place."""
    return scores.take(members, axis=0).reshape(*members.shape[:-1], -1)
