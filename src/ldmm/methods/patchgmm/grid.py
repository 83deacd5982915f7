"""The observed voxels, on a pixel grid with an empty rim so that every pixel centres a patch."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads

# The centre comes last: its covariance then falls out of the Cholesky factor almost for free.
OFFSETS = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1), (0, 0)])
PLACES = len(OFFSETS)
CHUNK = 2048  # pixels to a piece of threaded work


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, int]  # without the rim
    values: np.ndarray  # (pixels with the rim, bands), zero where missing
    mask: np.ndarray  # the same shape, float32
    members: np.ndarray  # (pixels without the rim, PLACES): each patch's pixels

    @classmethod
    def of(cls, values: np.ndarray, observed: np.ndarray) -> "Grid":
        rows, columns, bands = values.shape
        padded, mask = np.zeros((2, rows + 2, columns + 2, bands), np.float32)
        mask[1:-1, 1:-1] = observed
        np.multiply(values, observed, out=padded[1:-1, 1:-1])
        index = np.arange((rows + 2) * (columns + 2)).reshape(rows + 2, columns + 2)
        members = index[1:-1, 1:-1].reshape(-1, 1) + OFFSETS @ (columns + 2, 1)
        return cls((rows, columns), padded.reshape(-1, bands), mask.reshape(-1, bands), members)

    @property
    def chunks(self) -> list[slice]:
        return threads.spans(len(self.values), CHUNK)

    def tilings(self) -> list[np.ndarray]:
        """Return the nine ways to cover the grid with disjoint patches, less the empty patches."""
        has_data = self.mask.any(axis=1)[self.members].any(axis=1)
        row, column = np.indices(self.shape).reshape(2, -1)
        phase = (row + column) % 3 * 3 + row % 3  # consecutive tilings differ along both axes
        tilings = [self.members[has_data & (phase == number)] for number in range(9)]
        return [tiling for tiling in tilings if len(tiling)]

    def extend(self, inner: np.ndarray) -> np.ndarray:
        """Return per-pixel entries for the grid with its rim, which copies its neighbours."""
        index = np.pad(np.arange(len(inner)).reshape(self.shape), 1, mode="edge")
        return inner[index.ravel()]
