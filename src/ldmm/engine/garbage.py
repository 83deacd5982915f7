"""Bands that hold mostly garbage, of any size and either sign, and some sane values.

A band in other units lies apart too, but it does not crowd into the range of the bands beside it.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ldmm.engine.survey import Survey

_NEARBY_BANDS = 7
_FAR = 8  # times the range of those bands
_LEAST_SHARE, _FEWEST = 0.05, 3  # of a band's values, that are far too low, far too high, and sane


def without_garbage(survey: Survey) -> tuple[Survey, np.ndarray | None]:
    """Return the survey of the rest, and the (2, bands) ends of what is sane if some is not."""
    seen, ends = survey.counts > 0, np.array([survey.lows, survey.highs]) / 4  # leaves room to add
    ends[:, seen] = ndimage.median_filter(ends[:, seen], (1, _NEARBY_BANDS), mode="mirror")
    ends[:, ~seen] = 0
    (lows, highs), bands = ends, survey.some_bands
    # Each value's distance from the middle of that range, in its widths.
    with np.errstate(all="ignore"):
        places = (survey.some_values / 4 - (lows + highs)[bands] / 2) / (highs - lows)[bands]
    kinds = places < -_FAR, places > _FAR, np.abs(places) <= 0.5, np.isfinite(places)
    low, high, sane, total = (np.bincount(bands[kind], minlength=len(seen)) for kind in kinds)
    are_many = np.min([low, high, sane], axis=0) >= np.maximum(_LEAST_SHARE * total, _FEWEST)
    if not (is_garbage := are_many & (2 * sane > total - low - high - sane)).any():
        return survey, None
    ends *= 4
    bounds = np.where(is_garbage, ends + np.ptp(ends, axis=0) * [[-1], [1]], [[-np.inf], [np.inf]])
    kept = ~is_garbage[bands] | kinds[2]
    lows, highs = np.where(is_garbage, ends, [survey.lows, survey.highs])
    some = {"some_values": survey.some_values[kept], "some_bands": bands[kept]}
    return replace(survey, lows=lows, highs=highs, **some), bounds
