"""Pixels with no sample at all, for which a 3×3 patch is too small a view.

Near data they are kriged under the window's own variogram, stretched along the local edges. Deep
inside a hole, where the nearest data all lies to one side, they are harmonic.

    kriged = wᵀ·neighbours' values,    w ∝ K⁻¹·k,  Σw = 1
    harmonic: Δx = 0, with the other pixels as the boundary
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ldmm.compute import threads
from ldmm.compute.cholesky import factorise, solve, workspace
from ldmm.compute.simd import LANES, as_lanes, helper, kernel, zeros
from ldmm.methods.patchgmm.prior import variogram

KRIGING_NEIGHBOURS = 24  # two rings round a lone missing pixel
NUGGET = 0.003  # keeps the weights from swinging where neighbours crowd
# Edges are found over this width. The floor bounds the kernel's stretch along them.
EDGE_WIDTH = 2.0  # pixels
EDGE_FLOOR = 0.03
# Next to data, kriging has this weight against the field: the two err apart, so their mean beats
# both. From this many pixels away it has all the weight.
HOLE_WEIGHT, PATCH_REACH = 0.3, 2.5
# A pixel is deep in a hole, with its data to one side, if its nearest neighbour is more than this
# share of its farthest away.
DEEP_SHARE = 0.6
# Beyond the adjacent pixels, the variance approaches the scene's over this length.
ADJACENT, DECORRELATION_LENGTH = 1.5, 12.0  # pixels

_PIECE = 1024  # holes


@dataclass(frozen=True)
class Holes:
    shape: tuple[int, ...]  # of the window
    pixels: np.ndarray  # flat indices
    distance: np.ndarray  # to the nearest pixel with data
    weights: sparse.csr_array  # (holes, pixels)
    deep: np.ndarray  # a mask of the holes

    @classmethod
    def of(cls, present: np.ndarray, structure: np.ndarray) -> "Holes | None":
        """`present` is (rows, columns), and `structure`, (rows, columns, n), shows the edges."""
        known, wanted = np.argwhere(present), np.argwhere(~present)
        if not len(known) or not len(wanted):
            return None
        count, tree = min(KRIGING_NEIGHBOURS, len(known)), KDTree(known, balanced_tree=False)
        stretch, table = _stretch(structure, ~present), variogram.fit(structure, present)

        def krige(span: slice) -> tuple[np.ndarray, ...]:
            distances, nearest = tree.query(wanted[span], range(1, count + 1))
            offsets = (known[nearest] - wanted[span, None]) @ stretch[span]
            return distances[:, [0, -1]], nearest, kriging_weights(offsets, table)

        parts = threads.each(krige, threads.spans(len(wanted), _PIECE))
        distances, nearest, weights = map(np.concatenate, zip(*parts, strict=True))
        entries = weights.ravel(), np.flatnonzero(present)[nearest.ravel()]
        matrix = (*entries, np.arange(len(wanted) + 1) * count), (len(wanted), present.size)
        deep = distances[:, 0] > np.maximum(PATCH_REACH, DEEP_SHARE * distances[:, 1])
        holes = np.flatnonzero(~present)
        return cls(present.shape, holes, distances[:, 0], sparse.csr_array(*matrix), deep)

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """Return the holes' values, given (pixels, n) values in which only the others count."""
        result = np.asarray(self.weights @ values)
        if self.deep.any():
            filled = values.copy()
            filled[self.pixels] = result
            result[self.deep] = _harmonic(self.shape, self.pixels[self.deep], filled)
        return result

    @property
    def remoteness(self) -> np.ndarray:
        """Return how near each hole's variance is to that of any pixel of the scene, (holes, 1)."""
        beyond = np.maximum(self.distance - ADJACENT, 0)
        return -np.expm1(-beyond / DECORRELATION_LENGTH).astype(np.float32)[:, None]


def _stretch(image: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return 2×2 maps, of determinant one, that lengthen steps across the local edge."""
    padded = np.pad(image, ((1, 1), (1, 1), (0, 0)), mode="edge")
    down, right = padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]
    yy, xy, xx = (
        ndimage.gaussian_filter(np.einsum("rci,rci->rc", *pair), EDGE_WIDTH)[where]
        for pair in ((down, down), (down, right), (right, right))
    )
    middle, half = (yy + xx) * (0.5 + EDGE_FLOOR) + 1e-12, np.hypot((yy - xx) / 2, xy)
    across, angle = ((middle + half) / (middle - half)) ** 0.25, np.arctan2(2 * xy, yy - xx) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos * across, -sin / across, sin * across, cos / across], 1).reshape(-1, 2, 2)


def kriging_weights(offsets: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return (holes, neighbours) weights, given (holes, neighbours, 2) offsets and a variogram."""
    weights, size = np.empty(offsets.shape[:2], np.float32), KRIGING_NEIGHBOURS
    scaled = (offsets * variogram.STEPS_PER_PIXEL).astype(np.float32)
    _solve_weights(scaled, table, NUGGET, workspace(size, size), zeros(size), weights)
    return weights / weights.sum(axis=1, keepdims=True)


@helper
def _covariance(table: np.ndarray, y: float, x: float) -> float:
    """Half of it is constant, and stands for the unknown mean."""
    place = np.fmin(np.sqrt(y * y + x * x), len(table) - 2)
    below = np.uint32(place)
    return 2 - table[below] - (place - below) * (table[below + 1] - table[below])


@kernel
def _solve_weights(
    offsets: np.ndarray,
    table: np.ndarray,
    nugget: float,
    matrix: np.ndarray,
    vector: np.ndarray,
    weights: np.ndarray,
) -> None:
    size, count = len(vector), offsets.shape[1]
    for start in range(0, len(offsets), LANES):
        matrix[:], vector[:] = 0, 0
        for i in range(size):
            matrix[i, i] = 2 + nugget
        for lane, hole in enumerate(offsets[start : start + LANES]):
            for i in range(count):
                y, x = hole[i, 0], hole[i, 1]
                vector[i, lane] = _covariance(table, y, x)
                for j in range(i):
                    matrix[i, j, lane] = _covariance(table, y - hole[j, 0], x - hole[j, 1])
        factorise(as_lanes(matrix), size)
        solve(as_lanes(matrix), size, as_lanes(vector))
        for lane, i in np.ndindex(min(LANES, len(offsets) - start), count):
            weights[start + lane, i] = vector[i, lane]


def _harmonic(shape: tuple[int, ...], pixels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Solve Laplace's equation on `pixels`, with the other values as its boundary."""
    steps = [sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in shape]
    laplacian = sparse.kronsum(steps[1].T @ steps[1], steps[0].T @ steps[0], "csr")[pixels].astype(
        "f4"
    )
    values[pixels] = 0
    factors = splu(laplacian[:, pixels].tocsc(), permc_spec="MMD_AT_PLUS_A")
    return factors.solve(-(laplacian @ values))
