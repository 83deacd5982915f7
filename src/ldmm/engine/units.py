"""Bands in different units, such as kelvin beside reflectance, and how to bring them to one.

A spectrum's contrast changes little from band to band. Where it jumps from one level to
another, the unit has changed.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

_JUMP = 12  # noise alone, or the edge of a water band, changes the contrast by less
USUAL_JUMP = 2.5  # if most bands jump by more than this, each has a unit of its own
_DRIFT = 200  # a slow change by more than this would leave the weak bands no component
_FEWEST_VALUES = 12  # distinct ones, for a band's contrast to be known: sparse counts have fewer
_LEAST_FILLED = 0.02  # the middle half of the values, as a share of the range of the middle 90 %
_LEAST_SOUND = 0.2  # of a band that impulses have hit
_FAR_FROM_ZERO = 30  # contrasts: so far off, a level is the unit's and not the scene's


def common_units(
    values: np.ndarray, bands: np.ndarray, solved: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each of `count` bands' zero and unit, from some `values` and their `bands`.

    They are 0 and 1 throughout unless the `solved` bands differ in their units.
    """
    zeros, units, order = np.zeros(count), np.ones(count), np.argsort(bands, kind="stable")
    by_band = np.split(values[order], np.searchsorted(bands[order], np.arange(1, count)))
    distinct = {band: np.unique(by_band[band]) for band in solved}
    known = np.array([band for band in solved if len(distinct[band]) >= _FEWEST_VALUES], int)
    if len(known) < 2:
        return zeros, units
    bottom, lower, levels, upper, top = np.array([_quantiles(distinct[band]) for band in known]).T
    contrasts = upper / 2 - lower / 2
    ranges = top / 2 - bottom / 2
    # A band that is empty but for a few bright pixels has no contrast to compare. And a unit
    # scales all values alike, where a line that sets in lifts some pixels before the others.
    is_filled, jumps = contrasts > _LEAST_FILLED * ranges, np.diff(np.log(contrasts))
    alike = np.abs(np.diff(np.log(ranges)) - jumps) < np.log(USUAL_JUMP)
    are_apart = _are_steps(jumps, is_filled[1:] & is_filled[:-1] & alike)
    for step in np.flatnonzero(are_apart):
        weak, strong = known[[step, step + 1] if jumps[step] > 0 else [step + 1, step]]
        are_apart[step] = not _crowd_within(by_band[strong], distinct[weak])
    if not are_apart.any():
        trend = ndimage.gaussian_filter1d(np.log(contrasts), len(known) / 20, mode="nearest")
        is_steady = is_filled.all() and np.abs(np.log(contrasts) - trend).max() < np.log(_JUMP)
        if is_steady and abs(trend[-1] - trend[0]) > np.log(_DRIFT):
            units = np.exp(np.interp(np.arange(count), known, trend))
        return zeros, units
    for first, stop in pairwise([0, *np.flatnonzero(are_apart) + 1, len(known)]):
        run = slice(known[first] if first else 0, known[stop] if stop < len(known) else count)
        units[run], level = np.median(contrasts[first:stop]), np.median(levels[first:stop])
        zeros[run] = level if abs(level) / _FAR_FROM_ZERO > units[run][0] else 0
    return zeros, units


def _are_steps(jumps: np.ndarray, comparable: np.ndarray) -> np.ndarray:
    """Return which jumps in log contrast are changes of unit, and not the flanks of a line.

    A flank goes on rising or falling over several bands. Units change at once, and at random.
    """
    sizes = np.abs(jumps) * comparable
    if np.median(sizes) > np.log(USUAL_JUMP) and jumps[1:] @ jumps[:-1] <= 0:
        return np.ones(len(jumps), bool)
    beside = np.pad(jumps, 1)
    goes_on = np.maximum(beside[:-2] * np.sign(jumps), beside[2:] * np.sign(jumps))
    return (sizes > np.log(_JUMP)) & (goes_on < np.log(USUAL_JUMP))


def _crowd_within(values: np.ndarray, others: np.ndarray) -> bool:
    """Impulses widen a band too. But its sound values still crowd into the next band's range."""
    low, *_, high = _quantiles(others) / 4
    distances = np.abs(values / 4 - (low + high) / 2)
    within, around = (np.mean(distances < reach * (high - low)) for reach in (0.5, 1.5))
    return bool(within > max(_LEAST_SOUND, 2 * (around - within)))


def _quantiles(ordered: np.ndarray) -> np.ndarray:
    return ordered[len(ordered) * np.array([1, 5, 10, 15, 19]) // 20]
