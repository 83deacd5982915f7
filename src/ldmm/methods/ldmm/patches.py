"""Patches of a cube, as short vectors whose distances match those of the whole patches."""

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import round_up

COMPONENTS = 24
UNSHARED = 0.6  # of what they leave out; set so that results match those of an exact search
_SAMPLE_PIXELS = 4096


def patch_members(shape: tuple[int, int], size: tuple[int, int]) -> np.ndarray:
    """Return (pixels, patch pixels) flat indices; a pixel is its patch's top-left corner.

    Patches wrap round the border. Each column is then a permutation, as the paper's step from
    the patch operator's adjoint to a shift requires.
    """
    index = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
    shifted = [np.roll(index, (-down, -right), (0, 1)) for down, right in np.ndindex(size)]
    return np.stack(shifted, axis=-1).reshape(index.size, -1)


def patch_features(
    spectra: np.ndarray, members: np.ndarray, positions: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each patch's leading principal components, and what the rest adds to a distance.

    What the components leave out differs from patch to patch, for the most part, so that
    ‖p − q‖² ≈ ‖features[p] − features[q]‖² + rest[p] + rest[q]. `positions`, of shape (patches, 2),
    are appended to the features, so that patches far apart in the scene are less alike.
    """
    sample = spectra[:: -(-len(spectra) // _SAMPLE_PIXELS)]
    mean = sample.mean(axis=0)
    axes = np.linalg.eigh((sample - mean).T @ (sample - mean))[1][:, ::-1][:, :COMPONENTS].copy()
    scores = np.empty((len(spectra), axes.shape[1]), np.float32)
    rest = np.empty(len(spectra), np.float32)

    def project(span: slice) -> None:
        centred = spectra[span] - mean
        scores[span] = centred @ axes
        centred -= scores[span] @ axes.T
        rest[span] = np.einsum("ij,ij->i", centred, centred)

    threads.each(project, threads.spans(len(spectra), 1024))
    features = scores[members].reshape(len(members), -1)
    if positions is not None:
        features = np.hstack([features, positions.astype(np.float32)])
    padding = round_up(features.shape[1]) - features.shape[1]
    return np.pad(features, ((0, 0), (0, padding))), np.float32(UNSHARED) * rest[members].sum(
        axis=1
    )
