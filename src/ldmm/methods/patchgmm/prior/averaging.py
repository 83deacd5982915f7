"""Each pixel as a weighted mean of the estimates of all the patches that hold it."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute.simd import kernel

WEIGHT_BY_STEP = 0.6  # of a patch's estimate, for each step from its centre


@dataclass(frozen=True)
class Average:
    sums: np.ndarray  # (pixels, n)
    weights: np.ndarray  # (pixels,)
    place_weights: np.ndarray  # (places,)

    @classmethod
    def empty(cls, pixels: int, count: int, offsets: np.ndarray) -> "Average":
        """`offsets` has the row and column of each place in a patch, counted from its centre."""
        place_weights = (WEIGHT_BY_STEP ** np.abs(offsets).sum(axis=1)).astype(np.float32)
        return cls(np.zeros((pixels, count), "f4"), np.zeros(pixels, "f4"), place_weights)

    def add(self, members: np.ndarray, estimates: np.ndarray, weights: np.ndarray) -> None:
        """Add estimates of the patches with these (patches, places) members, place by place."""
        estimates = np.ascontiguousarray(estimates, np.float32).reshape(*members.shape, -1)
        given = members, estimates, weights.astype(np.float32), self.place_weights
        _add_patches(*given, self.sums, self.weights)

    def means(self) -> np.ndarray:
        """Return (pixels, n) means, which are zero where no patch was added."""
        return self.sums / np.maximum(self.weights[:, None], np.float32(1e-30))


@kernel
def _add_patches(
    members: np.ndarray,
    estimates: np.ndarray,
    patch_weights: np.ndarray,
    place_weights: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    for patch in range(len(members)):
        for place in range(members.shape[1]):
            pixel = np.uint64(members[patch, place])
            weight = patch_weights[patch] * place_weights[place]
            weights[pixel] += weight
            for i in range(sums.shape[1]):
                sums[pixel, i] += weight * estimates[patch, place, i]
