"""Bands in different units, such as kelvin beside reflectance, and how to bring them to one.

A spectrum's contrast changes little from band to band. Where it jumps, the unit has changed.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

_JUMP = 12  # noise alone, or the edge of a water band, changes the contrast by less
_USUAL_JUMP = 2.5  # if most bands jump by more than this, each has a unit of its own
_DRIFT = 200  # a slow change by more than this would leave the weak bands no component
_FEWEST_VALUES = 12  # distinct ones, for a band's contrast to be known: sparse counts have fewer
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
    lower, levels, upper = np.array([_quartiles(distinct[band]) for band in known]).T
    contrasts = upper / 2 - lower / 2
    jumps = np.abs(np.diff(np.log(contrasts)))
    are_apart = (jumps > np.log(_JUMP)) | (np.median(jumps) > np.log(_USUAL_JUMP))
    if not are_apart.any():
        trend = ndimage.gaussian_filter1d(np.log(contrasts), len(known) / 20, mode="nearest")
        if np.ptp(trend) > np.log(_DRIFT):
            units = np.exp(np.interp(np.arange(count), known, trend))
        return zeros, units
    for first, stop in pairwise([0, *np.flatnonzero(are_apart) + 1, len(known)]):
        run = slice(known[first] if first else 0, known[stop] if stop < len(known) else count)
        units[run], level = np.median(contrasts[first:stop]), np.median(levels[first:stop])
        zeros[run] = level if abs(level) / _FAR_FROM_ZERO > units[run][0] else 0
    return zeros, units


def _quartiles(ordered: np.ndarray) -> np.ndarray:
    return ordered[len(ordered) * np.arange(1, 4) // 4]
