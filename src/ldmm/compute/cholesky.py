"""Cholesky factors, solves and inverses of sixteen matrices at once, one matrix to a lane.

Sizes are multiples of BLOCK. All the cubic work is dot products of rows, taken 4×4 at a time so
that the sums stay in registers. A factor L keeps 1/L[i, i] on its diagonal.
"""

import numpy as np

from ldmm.compute.simd import HAS_AVX512, Lanes, helper, maximum, routine, splat, sqrt, zeros

BLOCK = 4


def workspace(rows: int, columns: int) -> np.ndarray:
    """Return a zero matrix of lanes. The spare column keeps rows out of one cache set."""
    return zeros(rows, columns + 1)


@helper
def _four(matrix: Lanes, row: int, column: int) -> Lanes:
    return (
        matrix[row, column],
        matrix[row + 1, column],
        matrix[row + 2, column],
        matrix[row + 3, column],
    )


@helper
def _add_scaled(sums: Lanes, scale: Lanes, four: Lanes) -> Lanes:
    return (
        sums[0] + scale * four[0],
        sums[1] + scale * four[1],
        sums[2] + scale * four[2],
        sums[3] + scale * four[3],
    )


@helper
def _dots_at_once(left: Lanes, i: int, right: Lanes, j: int, start: int, stop: int) -> Lanes:
    """Return left[i:i+4, start:stop] @ right[j:j+4, start:stop].T as nested tuples."""
    zero = splat(0)
    first = second = third = fourth = (zero, zero, zero, zero)
    for k in range(start, stop):
        scales, four = _four(left, i, k), _four(right, j, k)
        first = _add_scaled(first, scales[0], four)
        second = _add_scaled(second, scales[1], four)
        third = _add_scaled(third, scales[2], four)
        fourth = _add_scaled(fourth, scales[3], four)
    return first, second, third, fourth


@helper
def _quarter(left: Lanes, i: int, right: Lanes, j: int, start: int, stop: int) -> Lanes:
    a = b = c = d = splat(0)
    for k in range(start, stop):
        u, v, x, y = left[i, k], left[i + 1, k], right[j, k], right[j + 1, k]
        a, b, c, d = a + u * x, b + u * y, c + v * x, d + v * y
    return (a, b), (c, d)


@helper
def _dots_by_quarters(left: Lanes, i: int, right: Lanes, j: int, start: int, stop: int) -> Lanes:
    """The same, for a CPU whose registers hold only eight values of LANES."""
    a, b = _quarter(left, i, right, j, start, stop), _quarter(left, i + 2, right, j, start, stop)
    d = _quarter(left, i + 2, right, j + 2, start, stop)
    c = _quarter(left, i, right, j + 2, start, stop)
    return a[0] + c[0], a[1] + c[1], b[0] + d[0], b[1] + d[1]


dots = _dots_at_once if HAS_AVX512 else _dots_by_quarters


@routine
def _substitute(rows: Lanes, i: int, factor: Lanes, start: int, stop: int) -> None:
    """Replace each of rows[i:i+4], zero before column `start`, by L⁻¹·row, up to `stop`."""
    i = max(i, 0)  # here and below: tells LLVM that no index is negative
    for j in range(max(start, 0), stop, BLOCK):
        j = max(j, 0)
        sums = dots(rows, i, factor, j, max(start, 0), j)
        for a in range(BLOCK):
            dot, row = sums[a], i + a
            w = (rows[row, j] - dot[0]) * factor[j, j]
            x = (rows[row, j + 1] - dot[1] - w * factor[j + 1, j]) * factor[j + 1, j + 1]
            y = rows[row, j + 2] - dot[2] - w * factor[j + 2, j] - x * factor[j + 2, j + 1]
            y *= factor[j + 2, j + 2]
            z = rows[row, j + 3] - dot[3] - w * factor[j + 3, j] - x * factor[j + 3, j + 1]
            z = (z - y * factor[j + 3, j + 2]) * factor[j + 3, j + 3]
            rows[row, j], rows[row, j + 1], rows[row, j + 2], rows[row, j + 3] = w, x, y, z


@routine
def factorise(matrix: Lanes, size: int) -> None:
    """Overwrite the lower triangle of a positive definite matrix with L, where L·Lᵀ = matrix."""
    for i in range(0, size, BLOCK):
        i = max(i, 0)
        _substitute(matrix, i, matrix, np.int64(0), i)
        sums = dots(matrix, i, matrix, i, 0, i)
        for a in range(BLOCK):
            for b in range(a + 1):
                rest = matrix[i + a, i + b] - sums[a][b]
                for k in range(i, i + b):
                    rest -= matrix[i + a, k] * matrix[i + b, k]
                if b < a:
                    matrix[i + a, i + b] = rest * matrix[i + b, i + b]
                else:  # rounding must not push a pivot below zero
                    pivot = maximum(rest, splat(1e-6) * matrix[i + a, i + a])
                    matrix[i + a, i + a] = splat(1) / sqrt(pivot)


@routine
def solve_lower(factor: Lanes, size: int, vector: Lanes) -> None:
    """Overwrite `vector` with L⁻¹·vector."""
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest * factor[i, i]


@routine
def solve(factor: Lanes, size: int, vector: Lanes) -> None:
    """Overwrite `vector` with (L·Lᵀ)⁻¹·vector."""
    solve_lower(factor, size, vector)
    for i in range(size - 1, -1, -1):
        known = vector[i] * factor[i, i]
        vector[i] = known
        for k in range(i):
            vector[k] -= factor[i, k] * known


@routine
def invert(matrix: Lanes, size: int, first: int, root: Lanes) -> None:
    """Overwrite a factor with the inverse's lower triangle, from row and column `first` on."""
    corner = first - first % BLOCK
    for i in range(corner, size, BLOCK):  # root = L⁻ᵀ
        for row in range(i, i + BLOCK):
            for column in range(i, size):
                root[row, column] = splat(row == column)
        _substitute(root, i, matrix, i, size)
    for i in range(corner, size, BLOCK):
        i = max(i, 0)
        for j in range(corner, i + 1, BLOCK):
            j = max(j, 0)
            sums = dots(root, i, root, j, i, size)
            for a in range(BLOCK):
                for b in range(BLOCK):
                    matrix[i + a, j + b] = sums[a][b]


@helper
def _along(matrix: Lanes, row: int, column: int) -> Lanes:
    return (
        matrix[row, column],
        matrix[row, column + 1],
        matrix[row, column + 2],
        matrix[row, column + 3],
    )


@routine
def sketch_root(matrix: Lanes, size: int, probes: Lanes, root: Lanes) -> None:
    """Set `root` to L⁻ᵀ·Ξ, for (size, few) `probes` Ξ. Then root·rootᵀ sketches the inverse."""
    count, zero = probes.shape[1], splat(0)
    for i in range(size - BLOCK, -1, -BLOCK):
        i = max(i, 0)
        for j in range(0, count, BLOCK):
            j = max(j, 0)
            first = second = third = fourth = (zero, zero, zero, zero)
            for k in range(i + BLOCK, size):
                scales, four = _along(matrix, max(k, 0), i), _along(root, max(k, 0), j)
                first = _add_scaled(first, scales[0], four)
                second = _add_scaled(second, scales[1], four)
                third = _add_scaled(third, scales[2], four)
                fourth = _add_scaled(fourth, scales[3], four)
            for b in range(BLOCK):
                z = (probes[i + 3, j + b] - fourth[b]) * matrix[i + 3, i + 3]
                y = probes[i + 2, j + b] - third[b] - z * matrix[i + 3, i + 2]
                y *= matrix[i + 2, i + 2]
                x = probes[i + 1, j + b] - second[b] - z * matrix[i + 3, i + 1]
                x = (x - y * matrix[i + 2, i + 1]) * matrix[i + 1, i + 1]
                w = probes[i, j + b] - first[b] - z * matrix[i + 3, i] - y * matrix[i + 2, i]
                w = (w - x * matrix[i + 1, i]) * matrix[i, i]
                root[i, j + b], root[i + 1, j + b], root[i + 2, j + b] = w, x, y
                root[i + 3, j + b] = z
