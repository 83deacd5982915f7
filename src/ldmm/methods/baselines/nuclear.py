"""The proximal operators of nuclear norms, for cubes that have their bands first."""

import numpy as np
from scipy import fft

from ldmm.compute import threads

TRANSFORMS = ("dft", "dct")
_SLICES_AT_ONCE = 8


def shrink_matrices(matrices: np.ndarray, threshold: float) -> np.ndarray:
    """Lower the singular values of each matrix by the threshold, but not below zero.

    They come from the smaller Gram matrix, which takes a third of the time of an SVD.
    """
    if matrices.shape[-2] > matrices.shape[-1]:
        return shrink_matrices(matrices.mT, threshold).mT
    squares, vectors = np.linalg.eigh(matrices @ matrices.mT.conj())
    # Squares under the rounding error are unknown. Taken as zero, they would be lost at every step.
    least = np.maximum(np.finfo(squares.dtype).eps * squares[..., -1:], max(threshold**2, 1e-30))
    lost = threshold / np.sqrt(np.maximum(squares, least))
    return matrices - (vectors * lost[..., None, :]) @ vectors.mT.conj() @ matrices


def shrink_unfolding(cube: np.ndarray, threshold: float, axis: int, weight: float) -> np.ndarray:
    """The norm is `weight` times that of the matrix with a row to each index of the axis."""
    moved = np.moveaxis(cube, axis, 0)
    shrunk = shrink_matrices(moved.reshape(len(moved), -1), weight * threshold)
    return np.moveaxis(shrunk.reshape(moved.shape), 0, axis)


def shrink_slices(cube: np.ndarray, threshold: float, transform: str) -> np.ndarray:
    """The norm is the sum of the images' nuclear norms, after a unitary transform of the bands."""
    forward, inverse = (fft.rfft, fft.irfft) if transform == "dft" else (fft.dct, fft.idct)
    slices = forward(cube, axis=0, norm="ortho")

    def shrink(span: slice) -> None:
        slices[span] = shrink_matrices(slices[span], threshold)

    threads.each(shrink, threads.spans(len(slices), _SLICES_AT_ONCE))
    return inverse(slices, n=len(cube), axis=0, norm="ortho")
