"""A subspace of any rank: the principal components that stand out of unit noise.

rank = the number of eigenvalues above the Marchenko–Pastur edge, (1 + √(bands / pixels))²
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute.principal import principal_components

_MOST_RANK = 256


def leaves_noise(rank: int, bands: int) -> bool:
    """Tell whether enough lies outside so many components to show each band's noise."""
    return bands - rank >= max(bands / 4, 8)


@dataclass(frozen=True)
class Basis:
    axes: np.ndarray  # (bands, rank)
    strengths: np.ndarray  # (rank,): the signal's variance along each

    @property
    def rank(self) -> int:
        return len(self.strengths)

    @classmethod
    def of(cls, rows: np.ndarray, most_rank: int = _MOST_RANK, least_rank: int = 1) -> "Basis":
        """`rows` holds centred spectra, in units of their noise."""
        pixels, bands = rows.shape
        # Chance lifts the largest eigenvalue a little over the edge (Tracy and Widom).
        edge = (1 + np.sqrt(bands / pixels)) ** 2 * (1 + 3 * max(rows.shape) ** (-2 / 3))
        count, most = 32, min(most_rank, pixels // 2 + 1, bands)
        while True:
            variances, axes = principal_components(rows, count)
            rank = int(np.clip(np.count_nonzero(variances > edge), least_rank, most))
            if len(variances) >= min(bands, 4 * rank // 3):  # the last few are not yet exact
                return cls(axes[:, :rank].astype("f4"), np.maximum(variances[:rank], edge) - 1)
            count *= 2

    def lost(self, pixels: int) -> float:
        """Return the variance of a voxel's signal that lies outside, over that of its noise.

        Each axis is a little off. And components under the threshold of detection are taken to be
        as many to an octave as those just above it, so that they sum to a geometric series.
        """
        bands, rank = self.axes.shape
        threshold = np.sqrt(bands / pixels)
        hidden = min(np.count_nonzero(self.strengths < 16 * threshold), bands - rank) * threshold
        return float(rank / pixels * (1 - rank / bands) + hidden / bands)
