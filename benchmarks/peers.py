"""Classical methods to compare with. Each takes the values and the mask."""

import numpy as np
import tensorly
from skimage.restoration import inpaint_biharmonic
from tensorly.decomposition import parafac, tucker

from ldmm.compute import threads

ITERATIONS = 100
TUCKER_RANKS = (0.4, 0.4, 4)  # shares of the rows and columns; spectral components
CP_RANK = 60


def _band_means(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    means = (values * observed).sum(axis=(0, 1)) / np.maximum(observed.sum(axis=(0, 1)), 1)
    return np.where(observed, values, means).astype(np.float32)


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
    ranks = [round(TUCKER_RANKS[0] * rows), round(TUCKER_RANKS[1] * columns), TUCKER_RANKS[2]]
    options = {"mask": observed.astype("f4"), "n_iter_max": ITERATIONS, "tol": 0, "random_state": 0}
    return tensorly.tucker_to_tensor(
        tucker(_band_means(values, observed), ranks, svd="randomized_svd", **options)
    )


def masked_cp(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    options = {"mask": observed.astype("f4"), "n_iter_max": ITERATIONS, "tol": 0, "random_state": 0}
    return tensorly.cp_to_tensor(
        parafac(_band_means(values, observed), CP_RANK, init="random", **options)
    )
