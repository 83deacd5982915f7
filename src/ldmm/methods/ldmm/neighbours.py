"""Approximate nearest neighbours in about n·log n time.

A tree cuts the points into small leaves. Each leaf is compared with the leaves nearest to it,
and then each point with its neighbours' neighbours.
"""

import numpy as np
from scipy.spatial import KDTree

from ldmm.compute import threads
from ldmm.compute.simd import LANES, any_below, as_lanes, helper, kernel, splat, total, zeros

_LEAF = 4 * LANES
_LEAVES_SEARCHED = 24
_REFINEMENTS = 2
_ROUTING_AXES = 12
_FAR = np.float32(1e30)


def nearest(features: np.ndarray, rest: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices and squared distances of each point's neighbours: itself, then outward.

    The squared distance of two distinct points is ‖features[p] − features[q]‖² + rest[p] +
    rest[q]. The width of `features` is a multiple of LANES.
    """
    size, width = features.shape
    route = _leading_axes(features)
    order = _tree_order(route)
    points = zeros(size, width // LANES)
    points.reshape(size, width)[:] = features[order]
    rest = rest[order]

    found = np.repeat(np.arange(size, dtype=np.int32)[:, None], min(count, size), axis=1)
    distances = np.full(found.shape, _FAR)
    distances[:, 0] = -1  # keeps each point first in its own list
    _compare_leaves(points.reshape(size, width), rest, route[order], found, distances)
    for _ in range(_REFINEMENTS):
        _compare_second_neighbours(points, rest, found, distances)

    distances += rest[:, None]
    distances[:, 0] = 0
    place = np.argsort(order)
    return order[found[place]], distances[place]


def _leading_axes(features: np.ndarray) -> np.ndarray:
    sample = features[:: -(-len(features) // 4096)]
    axes = np.linalg.eigh(sample.T @ sample)[1]
    return features @ axes[:, -_ROUTING_AXES:]


def _tree_order(route: np.ndarray) -> np.ndarray:
    """Order the points so that each run of _LEAF is one cell of a k-d tree."""
    order = np.arange(len(route), dtype=np.int32)
    pending = [order]
    while pending:
        cell = pending.pop()
        if len(cell) > _LEAF:
            points = route[cell]
            widest = points[:: len(cell) // _LEAF].var(axis=0).argmax()
            half = -(-len(cell) // _LEAF) // 2 * _LEAF
            cell[:] = cell[np.argpartition(points[:, widest], half)]
            pending += [cell[:half], cell[half:]]
    return order


def _compare_leaves(
    points: np.ndarray,
    rest: np.ndarray,
    route: np.ndarray,
    found: np.ndarray,
    distances: np.ndarray,
) -> None:
    starts = np.arange(0, len(points), _LEAF)
    centres = np.add.reduceat(route, starts) / np.diff(starts, append=len(points))[:, None]
    searched = min(max(_LEAVES_SEARCHED, found.shape[1] // _LEAF + 2), len(starts))
    nearby = KDTree(centres).query(centres, k=range(1, searched + 1))[1]

    spare = len(starts) * _LEAF - len(points)
    leaves = zeros(len(starts), points.shape[1], _LEAF // LANES)
    padded = np.pad(points, ((0, spare), (0, 0))).reshape(len(starts), _LEAF, -1)
    leaves.reshape(len(starts), -1, _LEAF)[:] = padded.transpose(0, 2, 1)
    leaf_rest = np.pad(rest, (0, spare), constant_values=np.inf).reshape(len(starts), -1, LANES)
    threads.each(
        lambda span: _scan(
            span.start, span.stop, points, leaves, leaf_rest, nearby, zeros(4), found, distances
        ),
        threads.spans(len(starts), 16),
    )


def _compare_second_neighbours(
    points: np.ndarray, rest: np.ndarray, found: np.ndarray, distances: np.ndarray
) -> None:
    before = found.copy()

    def work(span: slice) -> None:
        scratch = np.full(len(points), -1, np.int32), np.empty(found.shape[1] ** 2, np.int32)
        _descend(span.start, span.stop, points, rest, before, *scratch, found, distances)

    threads.each(work, threads.spans(len(points), 2048))


@helper
def _insert(found: np.ndarray, distances: np.ndarray, point: int, other: int, gap: float) -> None:
    slot = found.shape[1] - 1
    while distances[point, slot - 1] > gap:
        found[point, slot], distances[point, slot] = (
            found[point, slot - 1],
            distances[point, slot - 1],
        )
        slot -= 1
    found[point, slot], distances[point, slot] = other, gap


@kernel
def _scan(
    first: int,
    last: int,
    points: np.ndarray,
    leaves: np.ndarray,
    leaf_rest: np.ndarray,
    nearby: np.ndarray,
    gaps: np.ndarray,
    found: np.ndarray,
    distances: np.ndarray,
) -> None:
    columns, rests = as_lanes(leaves), as_lanes(leaf_rest)
    gap_lanes = as_lanes(gaps)
    for leaf in range(first, last):
        for target in nearby[leaf]:
            for point in range(leaf * _LEAF, min((leaf + 1) * _LEAF, len(points))):
                a, b, c, d = rests[target, 0], rests[target, 1], rests[target, 2], rests[target, 3]
                for k in range(points.shape[1]):
                    value = splat(points[point, k])
                    w, x = columns[target, k, 0] - value, columns[target, k, 1] - value
                    y, z = columns[target, k, 2] - value, columns[target, k, 3] - value
                    a, b, c, d = a + w * w, b + x * x, c + y * y, d + z * z
                gap_lanes[0], gap_lanes[1], gap_lanes[2], gap_lanes[3] = a, b, c, d
                for part in range(4):
                    if any_below(gap_lanes[part], splat(distances[point, -1])):
                        for lane in range(LANES):
                            other = target * _LEAF + part * LANES + lane
                            if gaps[part, lane] < distances[point, -1] and other != point:
                                _insert(found, distances, point, other, gaps[part, lane])


@kernel
def _descend(
    first: int,
    last: int,
    points: np.ndarray,
    rest: np.ndarray,
    before: np.ndarray,
    seen_by: np.ndarray,
    fresh: np.ndarray,
    found: np.ndarray,
    distances: np.ndarray,
) -> None:
    vectors = as_lanes(points)
    count = before.shape[1]
    for point in range(first, last):
        for slot in range(count):
            seen_by[before[point, slot]] = point
        size = 0
        for slot in range(1, count):
            for second in range(1, count):
                other = before[before[point, slot], second]
                fresh[size] = other
                size += seen_by[other] != point
                seen_by[other] = point
        for other in fresh[:size]:
            squares = splat(0)
            for k in range(vectors.shape[1]):
                difference = vectors[point, k] - vectors[other, k]
                squares += difference * difference
            gap = total(squares) + rest[other]
            if gap < distances[point, -1]:
                _insert(found, distances, point, other, gap)
