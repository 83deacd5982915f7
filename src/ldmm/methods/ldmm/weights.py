"""From neighbour lists to the pixel graph w̃."""

import numpy as np
from scipy import sparse

# On data scaled to [0, 1]. Real scenes have identical pixels, whose σ would be zero.
SIGMA_FLOOR = 1e-6
# Keeps an outlier tied to the graph when all its weights would underflow.
LARGEST_EXPONENT = 20.0


def gaussian_weights(neighbours: np.ndarray, squared_distances: np.ndarray) -> np.ndarray:
    """Return w(p, q) = exp(−‖p − q‖² / (σ(p)·σ(q))); σ is the distance to the middle neighbour."""
    middle = neighbours.shape[1] // 2 - 1
    sigma = np.maximum(np.sqrt(squared_distances[:, max(middle, 1)]), SIGMA_FLOOR)
    exponent = squared_distances / (sigma[:, None] * sigma[neighbours])
    return np.exp(-np.minimum(exponent, LARGEST_EXPONENT))


def shifted_sum(
    neighbours: np.ndarray, weights: np.ndarray, members: np.ndarray
) -> sparse.csr_array:
    """Return w̃(x, y) = Σᵢ w(x − i, y − i): a link of two patches links their pixels pairwise.

    Each list's first entry, the patch itself, cancels in a Laplacian and is left out.
    """
    size = len(members)
    corners = np.empty_like(members)  # the patch in which each pixel has each place
    np.put_along_axis(corners, members, np.arange(size)[:, None], axis=0)
    columns = np.concatenate(
        [place[neighbours[corner, 1:]] for place, corner in zip(members.T, corners.T, strict=True)],
        axis=1,
    )
    starts = np.arange(size + 1) * columns.shape[1]
    return sparse.csr_array(
        (weights[corners, 1:].ravel(), columns.ravel(), starts), shape=(size, size)
    )
