"""Restarted GMRES for LANES independent systems at once."""

from collections.abc import Callable

import numpy as np

from ldmm.compute.simd import LANES, as_lanes, kernel, maximum, splat, sqrt, zeros

RESTART = 16
MAX_CYCLES = 40
_TINY = 1e-30

Operator = Callable[[np.ndarray, np.ndarray], None]


def gmres(apply: Operator, rhs: np.ndarray, u: np.ndarray, tolerance: float) -> bool:
    """Improve `u` in place until each lane's root-mean-square residual is within `tolerance`.

    `apply(u, out)` multiplies by the matrix; vectors are (size, LANES). Return success.
    """
    target = tolerance * np.sqrt(len(u))
    basis = zeros(RESTART + 1, len(u))
    for _ in range(MAX_CYCLES):
        apply(u, basis[0])
        np.subtract(rhs, basis[0], out=basis[0])
        if _cycle(apply, basis, u, target):
            return True
    return False


def _cycle(apply: Operator, basis: np.ndarray, u: np.ndarray, target: float) -> bool:
    """Run one cycle from the residual in basis[0], and add its correction to `u`."""
    triangle = zeros(RESTART, RESTART + 1)  # the rotated Hessenberg matrix, a column to a row
    rotations = zeros(RESTART, 2)
    residual = zeros(RESTART + 1)
    _orthonormalise(basis, 0, residual)
    steps = 0
    while steps < RESTART and not np.abs(residual[steps]).max() <= target:
        apply(basis[steps], basis[steps + 1])
        _orthonormalise(basis, steps + 1, triangle[steps])
        _rotate(steps, triangle[steps], rotations, residual)
        steps += 1
    converged = bool(np.abs(residual[steps]).max() <= target)
    for step in reversed(range(steps)):
        pivot = triangle[step, step]
        # A lane that has reached its exact solution has only rounding noise left in its basis.
        amount = np.divide(residual[step], pivot, out=np.zeros(LANES, "f4"), where=pivot > 1e-6)
        residual[:step] -= amount * triangle[step, :step]
        residual[step] = amount
    _combine(basis, residual[:steps], u)
    return converged


@kernel
def _orthonormalise(basis_: np.ndarray, last: int, column_: np.ndarray) -> None:
    """Modified Gram–Schmidt on basis[last]; `column` receives the coefficients and the length."""
    basis, column = as_lanes(basis_), as_lanes(column_)
    dot = splat(0)
    for x in range(basis.shape[1]):
        dot += basis[last, x] * basis[0, x]
    for k in range(last):
        column[k] = amount = dot
        dot = splat(0)
        for x in range(basis.shape[1]):
            basis[last, x] -= amount * basis[k, x]
            dot += basis[last, x] * basis[k + 1, x]
    column[last] = sqrt(dot)
    scale = splat(1) / sqrt(maximum(dot, splat(_TINY)))
    for x in range(basis.shape[1]):
        basis[last, x] *= scale


@kernel
def _rotate(step: int, column_: np.ndarray, rotations_: np.ndarray, residual_: np.ndarray) -> None:
    """Apply the earlier Givens rotations to a new column, then clear its last entry."""
    column, rotations, residual = as_lanes(column_), as_lanes(rotations_), as_lanes(residual_)
    for k in range(step):
        cos, sin, upper, lower = rotations[k, 0], rotations[k, 1], column[k], column[k + 1]
        column[k], column[k + 1] = cos * upper + sin * lower, cos * lower - sin * upper
    upper, lower = column[step], column[step + 1]
    length = sqrt(maximum(upper * upper + lower * lower, splat(_TINY)))
    rotations[step, 0], rotations[step, 1], column[step] = upper / length, lower / length, length
    residual[step + 1] -= rotations[step, 1] * residual[step]
    residual[step] *= rotations[step, 0]


@kernel
def _combine(basis_: np.ndarray, amounts_: np.ndarray, u_: np.ndarray) -> None:
    basis, amounts, u = as_lanes(basis_), as_lanes(amounts_), as_lanes(u_)
    for k in range(len(amounts)):
        for x in range(len(u)):
            u[x] += amounts[k] * basis[k, x]
