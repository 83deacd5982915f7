"""Classical methods to compare with. Those that fill take the values and the mask."""

import numpy as np
import tensorly
from scipy import linalg, ndimage
from skimage.restoration import inpaint_biharmonic
from tensorly.decomposition import parafac, tucker

from ldmm.compute import threads

ITERATIONS = 50
# By whether under a third of the voxels is seen. Tucker's: a share of each side, and components.
TUCKER_RANKS = {True: (0.4, 3), False: (0.8, 8)}
CP_RANK = {True: 60, False: 100}


def _band_means(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    means = (values * observed).sum(axis=(0, 1)) / np.maximum(observed.sum(axis=(0, 1)), 1)
    return np.where(observed, values, means).astype(np.float32)


def _blurred(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """A start for the tensor methods, which from the band means need many more iterations."""
    blur = [
        ndimage.gaussian_filter(a.astype("f4"), (2, 2, 1)) for a in (values * observed, observed)
    ]
    return np.where(
        observed, values, (blur[0] + 1e-4 * _band_means(values, observed)) / (blur[1] + 1e-4)
    )


def mnf(cube: np.ndarray, rank: int) -> np.ndarray:
    """The minimum noise fraction transform (Green et al., 1988), with noise from adjacent rows."""
    spectra, mean = cube.reshape(-1, cube.shape[2]), cube.mean(axis=(0, 1), dtype=float)
    noise = np.cov((cube[1:] - cube[:-1]).reshape(-1, len(mean)), rowvar=False) / 2
    filters = linalg.eigh(np.cov(spectra, rowvar=False), noise)[1][:, -rank:]
    return ((spectra - mean) @ filters @ (noise @ filters).T + mean).reshape(cube.shape)


def spectral(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Join each pixel's samples by straight lines along the bands."""
    filled, bands = _band_means(values, observed), np.arange(values.shape[2])
    for pixel in zip(*np.nonzero(observed.any(axis=2)), strict=True):
        filled[pixel] = np.interp(bands, bands[observed[pixel]], values[pixel][observed[pixel]])
    return filled


def biharmonic(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """scikit-image's biharmonic inpainting, band by band."""
    filled = _band_means(values, observed)
    if (observed == observed[..., :1]).all():  # one factorisation serves all bands
        return inpaint_biharmonic(filled, ~observed[..., 0], channel_axis=2)

    def inpaint(band: int) -> None:
        if observed[..., band].any():
            filled[..., band] = inpaint_biharmonic(filled[..., band], ~observed[..., band])

    with threads.using(None):
        threads.each(inpaint, range(values.shape[2]))
    return filled


def masked_tucker(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    rows, columns, _ = values.shape
    share, components = TUCKER_RANKS[observed.mean() < 1 / 3]
    ranks = [round(share * rows), round(share * columns), components]
    options = {"mask": observed.astype("f4"), "n_iter_max": ITERATIONS, "tol": 0, "random_state": 0}
    return tensorly.tucker_to_tensor(
        tucker(_blurred(values, observed), ranks, svd="randomized_svd", **options)
    )


def masked_cp(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    options = {"mask": observed.astype("f4"), "n_iter_max": ITERATIONS, "tol": 0, "random_state": 0}
    return tensorly.cp_to_tensor(
        parafac(
            _blurred(values, observed), CP_RANK[observed.mean() < 1 / 3], init="random", **options
        )
    )
