"""Preconditioned conjugate gradients, for one system or for one system to a row."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    multiply: Operator,
    precondition: Operator,
    rhs: np.ndarray,
    start: np.ndarray,
    steps: int,
    *,
    by_row: bool = False,
) -> np.ndarray:
    """Return x after so many steps toward A·x = b, for a positive definite A.

    `multiply` applies A and `precondition` applies M⁻¹ ≈ A⁻¹. All vectors are 2-D float32 arrays
    of one shape; with `by_row`, each row is a system of its own. Entries that the preconditioner
    sets to zero keep their start.
    """

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        rows = np.einsum("ij,ij->i", left, right)
        return rows[:, None] if by_row else np.float32(rows.sum(dtype=float)).reshape(1, 1)

    def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        """A system that is solved already has nothing to divide by, and takes no step."""
        return np.divide(above, below, out=np.zeros_like(above), where=below > 0)

    x, residual = start.copy(), rhs - multiply(start) if start.any() else rhs.copy()
    direction = precondition(residual)
    norm = dot(residual, direction)
    for step in range(1, steps + 1):
        product = multiply(direction)
        length = ratio(norm, dot(direction, product))
        x += length * direction
        if step < steps:
            residual -= length * product
            preconditioned = precondition(residual)
            norm, previous = dot(residual, preconditioned), norm
            direction = preconditioned + ratio(norm, previous) * direction
    return x
