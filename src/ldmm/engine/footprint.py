"""Tell the no-data border round a flight line from damage that happens to reach the edge."""

import numpy as np
from scipy import ndimage

_WIDEST_DEAD_LINE = 8
_FEWEST_STEPS = 4  # in an outline, for it to be slanted


def border(present: np.ndarray) -> np.ndarray:
    """Return the pixels outside the scene's footprint, given those that have any data.

    A border is an empty region that holds a corner of the image and is too large to be chance. It
    is slanted or runs all the way round, unlike dead lines and blocks.
    """
    outside = np.zeros_like(present)
    corners = np.ix_([0, -1], [0, -1])
    if present[corners].all() or not present.any() or min(present.shape) < _FEWEST_STEPS:
        return outside
    side = _unlikely_side(present)
    bridge = max(side, _WIDEST_DEAD_LINE) | 1
    grown = ndimage.maximum_filter(np.pad(present, bridge), bridge)
    closed = ndimage.minimum_filter(grown, bridge)[bridge:-bridge, bridge:-bridge]
    regions = ndimage.label(~closed)[0]
    boxes = ndimage.find_objects(regions)
    for label in set(regions[corners].ravel()) - {0}:
        box = boxes[label - 1]
        region = regions[box] == label
        surrounds = (
            region.shape == present.shape and region[[0, -1]].all() and region[:, [0, -1]].all()
        )
        slanted = all(len(np.unique(region.sum(axis=axis))) >= _FEWEST_STEPS for axis in (0, 1))
        if (surrounds or slanted) and ndimage.minimum_filter(region, side, mode="constant").any():
            outside[box] |= region
    return outside


def _unlikely_side(present: np.ndarray) -> int:
    """Return the side of a square that sampling alone would hardly ever leave empty."""
    beside = min(
        np.sum(pixels[1:] & pixels[:-1]) / (np.sum(pixels[1:]) or 1)
        for pixels in (present, present.T)
    )
    density = min(max(beside, present.mean()), 1 - 1e-9)
    if density > 0.9:
        return 1
    return int(np.ceil(np.sqrt(np.log(1000 * present.size) / -np.log1p(-density))))


def widest_hole(present: np.ndarray, outside: np.ndarray) -> int:
    """Return the greatest distance from a pixel of the footprint to data."""
    if present.all() or not present.any():
        return 0
    return int(ndimage.distance_transform_cdt(~present)[~outside].max())
