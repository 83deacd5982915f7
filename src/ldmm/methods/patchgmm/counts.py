"""Counts are never negative, and a restoration keeps their totals."""

import numpy as np

from ldmm.compute.blur import blur_cube

_WIDTH = 3.0  # pixels


def make_non_negative(cube: np.ndarray, is_spatial: bool) -> None:
    """Set negative voxels to zero, and take what that adds from those nearby in the same band."""
    if cube.min() >= 0:
        return

    def totals(own: np.ndarray) -> np.ndarray:
        return blur_cube(own, _WIDTH, 0) if is_spatial else own.mean(axis=(0, 1))

    before = totals(cube)
    np.maximum(cube, 0, out=cube)
    before /= totals(cube) + np.float32(1e-30)
    cube *= before.clip(0, 1, out=before)
