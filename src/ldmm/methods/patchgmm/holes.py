"""Pixels with no sample at all, for which a 3×3 patch is too small a view.

Near data they are kriged with a kernel that stretches along the local edges. Deep inside a hole,
where the nearest data all lies to one side, they are harmonic.

    kriged = wᵀ·neighbours' spectra,    w ∝ K⁻¹·k,  Σw = 1          (holes, bands)
    harmonic: Δx = 0, with the other pixels as the boundary
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ldmm.compute import threads
from ldmm.methods.patchgmm import tuning


@dataclass(frozen=True)
class Holes:
    pixels: np.ndarray  # flat indices
    spectra: np.ndarray
    distance: np.ndarray  # to the nearest pixel with data

    def weights(self, near: float) -> np.ndarray:
        """Return the weight of these spectra against the patch model's: `near`, rising to one."""
        ramp = tuning.PATCH_REACH, tuning.KRIGING_ONLY
        return np.interp(self.distance, ramp, [near, 1]).astype(np.float32)[:, None]


def interpolate(present: np.ndarray, spectra: np.ndarray, structure: np.ndarray) -> Holes | None:
    """`present` is (rows, columns), `spectra` (pixels, bands); `structure` shows the edges."""
    known, wanted = np.argwhere(present), np.argwhere(~present)
    if not len(known) or not len(wanted):
        return None
    count = min(tuning.KRIGING_NEIGHBOURS, len(known))
    tree, sources = KDTree(known), np.flatnonzero(present)
    stretch = _stretch(structure.reshape(*present.shape, -1), ~present)
    result = Holes(
        np.flatnonzero(~present),
        np.empty((len(wanted), spectra.shape[1]), "f4"),
        np.empty(len(wanted)),
    )
    deep = np.empty(len(wanted), bool)

    def krige(span: slice) -> None:
        distances, nearest = tree.query(wanted[span], range(1, count + 1))
        offsets = (known[nearest] - wanted[span, None]) @ stretch[span] / tuning.KRIGING_RANGE
        starts = np.arange(len(nearest) + 1) * count
        matrix = (_weights(offsets.astype("f4")).ravel(), sources[nearest].ravel(), starts)
        result.spectra[span] = sparse.csr_array(matrix, (len(nearest), len(spectra))) @ spectra
        result.distance[span] = distances[:, 0]
        deep[span] = distances[:, 0] > np.maximum(
            tuning.PATCH_REACH, tuning.DEEP_SHARE * distances[:, -1]
        )

    threads.each(krige, threads.spans(len(wanted), 512))
    if deep.any():
        filled = spectra.copy()
        filled[result.pixels] = result.spectra
        result.spectra[deep] = _harmonic(present.shape, result.pixels[deep], filled)
    return result


def _stretch(image: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return 2×2 maps, of determinant one, that lengthen steps across the local edge."""
    padded = np.pad(image, ((1, 1), (1, 1), (0, 0)), mode="edge")
    slopes = np.stack(
        [padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]], -1
    )
    tensor = ndimage.gaussian_filter(
        (slopes.mT @ slopes).astype(float), tuning.EDGE_WIDTH, axes=(0, 1)
    )
    strengths, directions = np.linalg.eigh(tensor[where])
    strengths = np.abs(strengths)
    strengths += tuning.EDGE_FLOOR * strengths.sum(axis=1, keepdims=True) + 1e-12
    return directions * np.sqrt(strengths / np.sqrt(strengths.prod(axis=1, keepdims=True)))[:, None]


def _weights(offsets: np.ndarray) -> np.ndarray:
    """Return ordinary kriging weights under a Matérn 3/2 kernel."""

    def kernel(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        distance = np.sqrt(y * y + x * x)
        return (1 + distance) * np.exp(-distance) + 1

    y, x = offsets[..., 0], offsets[..., 1]
    between = kernel(y[:, None] - y[..., None], x[:, None] - x[..., None])
    between += tuning.NUGGET * np.eye(y.shape[1], dtype="f4")
    weights = np.linalg.solve(between, kernel(y, x)[..., None])[..., 0]
    return weights / weights.sum(axis=1, keepdims=True)


def _harmonic(shape: tuple[int, ...], pixels: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Solve Laplace's equation on `pixels`, with the other spectra as its boundary."""
    steps = [sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in shape]
    laplacian = sparse.kronsum(steps[1].T @ steps[1], steps[0].T @ steps[0], "csr")[pixels].astype(
        "f4"
    )
    spectra[pixels] = 0
    factors = splu(laplacian[:, pixels].tocsc(), permc_spec="MMD_AT_PLUS_A")
    return factors.solve(-(laplacian @ spectra))
