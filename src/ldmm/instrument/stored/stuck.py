"""Dead and stuck cells: a line of one band that keeps repeating its value.

Counts and flat areas repeat too, so a cell's k repeats in n steps are judged against the share q
that the lines near it show:

    log odds = k·log(k / nq) + (n − k)·log((n − k) / n(1 − q))         (lines, bands)
"""

import numpy as np
from scipy import ndimage, special

from ldmm.compute.simd import kernel
from ldmm.compute.windows import Training, Window

STUCK_SHARE = 0.5  # of a cell's samples repeat; the others may be spikes
STUCK_LOG_ODDS = 25  # chance gives this in no cube of any size
RARE_REPEATS = 0.1  # sound lines of counts repeat more often than this
WIDEST_DEAD_RUN = 8  # lines: a wider flat area is ground
_MOST = 0.6  # of the bands


def find(training: Training, is_assumed: bool) -> tuple[np.ndarray, ...]:
    """Return (lines, bands) masks of the stuck cells of the rows and of the columns."""
    totals = [np.zeros((3, count, training.shape[2]), np.float32) for count in training.shape[:2]]
    for parts in training.over_tiles(lambda tile: [repeats_of(tile, axis) for axis in (0, 1)]):
        for total, (first, sums) in zip(totals, parts, strict=True):
            total[:, first : first + sums.shape[1]] += sums
    return tuple(_stuck_cells(total, is_assumed) for total in totals)


def repeats_of(window: Window, axis: int) -> tuple[int, np.ndarray]:
    """Return a window's first line, and (3, lines, bands) sums: steps, repeats, repeated values."""
    numbers = window.places[..., axis]
    first, bands = int(numbers.min()), window.values.shape[2]
    sums = np.zeros((3, numbers.max() - first + 1, bands), np.float32)
    last = np.full(sums.shape[1:], np.nan, np.float32)
    _count_repeats(window.values, window.observed, numbers - first, last, sums)
    return first, sums


def _stuck_cells(sums: np.ndarray, is_assumed: bool) -> np.ndarray:
    steps, repeats, totals = sums
    shares = repeats / np.maximum(steps, 1)
    stuck = shares >= STUCK_SHARE
    if not stuck.any():
        return stuck
    in_band = ((repeats * ~stuck).sum(axis=0) + 1) / ((steps * ~stuck).sum(axis=0) + 2)
    nearby = ndimage.median_filter(
        np.where(steps > 0, shares, 1), (2 * WIDEST_DEAD_RUN + 1, 1), mode="mirror"
    )
    usual = np.maximum(in_band, nearby).clip(max=1 - 1e-6)
    log_odds = steps * (special.rel_entr(shares, usual) + special.rel_entr(1 - shares, 1 - usual))
    stuck &= (shares > usual) & (log_odds > STUCK_LOG_ODDS)
    # Among counts a dark line repeats as well: but seldom always.
    stuck &= (usual < RARE_REPEATS) | (repeats == steps)

    # A line that repeats a whole spectrum is drawn into the scene. A dead one repeats one value.
    for line in np.flatnonzero((stuck.mean(axis=1) > _MOST) & (not is_assumed)):
        values = totals[line, stuck[line]] / repeats[line, stuck[line]]
        if np.mean(np.isclose(values, np.median(values), atol=1e-5)) < _MOST:
            stuck[line] = False
    return stuck


@kernel
def _count_repeats(
    values: np.ndarray, observed: np.ndarray, lines: np.ndarray, last: np.ndarray, sums: np.ndarray
) -> None:
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            own, seen, line = values[row, column], observed[row, column], lines[row, column]
            before, steps, repeats, totals = last[line], sums[0, line], sums[1, line], sums[2, line]
            for band in range(len(own)):  # without a branch, so that it is vectorised
                value = own[band] if seen[band] else before[band]
                is_repeat = seen[band] & (value == before[band])
                steps[band] += np.float32(seen[band] & (before[band] == before[band]))
                repeats[band] += np.float32(is_repeat)
                totals[band] += value if is_repeat else np.float32(0)
                before[band] = value
