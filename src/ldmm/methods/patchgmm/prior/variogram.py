"""How much two pixels of a window differ, by their distance r.

    γ(r) = Σ weights·shapes(r),      weights ≥ 0

The shapes are a step, Matérn 3/2 curves for blur and small objects, and a long exponential.
"""

import numpy as np
from scipy.optimize import nnls

# The variogram is measured at these steps in four directions, where there are enough pairs.
VARIOGRAM_LAGS, FEWEST_PAIRS = (1, 2, 3, 4, 6, 8, 12), 20
MATERN_LENGTHS, LONG_RANGE = (0.5, 1, 2, 4), 20  # pixels: the shapes that it is made of


STEPS_PER_PIXEL, _LENGTH = 32, 256  # of the table, which is flat beyond so many pixels
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


def fit(image: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return a table of γ, rising to one, from a (rows, columns, n) image where `present`."""
    distances, squares = [], []
    for (down, right), lag in ((way, lag) for way in _DIRECTIONS for lag in VARIOGRAM_LAGS):
        here, there = zip(_shifted(down * lag), _shifted(right * lag), strict=True)
        pairs, steps = present[here] & present[there], image[here] - image[there]
        summed = float(np.einsum("rci,rci,rc->", steps, steps, pairs))
        if summed > 0 and (count := np.count_nonzero(pairs)) >= FEWEST_PAIRS:
            distances.append(lag * np.hypot(down, right))
            squares.append(summed / count)

    table = _shapes(np.arange(_LENGTH * STEPS_PER_PIXEL) / STEPS_PER_PIXEL)
    if len(distances) < table.shape[1]:
        return table[:, 1:].mean(axis=1).astype(np.float32)
    relative = np.array(squares)[:, None] / max(squares)
    weights = nnls(_shapes(np.array(distances)) / relative, np.ones(len(squares)))[0]
    return (table @ (weights / weights.sum())).astype(np.float32)


def _shifted(lag: int) -> tuple[slice, slice]:
    """Return the slices of an axis whose entries lie `lag` apart."""
    ahead, behind = slice(abs(lag), None), slice(-abs(lag) or None)
    return (behind, ahead) if lag >= 0 else (ahead, behind)


def _shapes(distances: np.ndarray) -> np.ndarray:
    scaled = distances[:, None] / MATERN_LENGTHS
    long = -np.expm1(-distances / LONG_RANGE)
    return np.c_[distances > 0, 1 - (1 + scaled) * np.exp(-scaled), long]
