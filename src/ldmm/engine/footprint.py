"""Tell the no-data border round a flight line from damage that happens to reach the edge."""

import itertools

import numpy as np
from scipy import ndimage

_WIDEST_DEAD_LINE = 8
_WIDEST_SCAN_GAP = 40  # Landsat 7's are up to 14 pixels, and 28 in its finest band
_LINES_LOOKED_AT = 100
_DENSE_SIDE = 4  # an `_unlikely_side` up to which gaps are no accident of sampling
_FEW_HOLES = 0.25  # for each empty pixel at the edges: with more, those are damage too
_FEWEST_STEPS = 4  # in an outline, for it to be slanted


def border(present: np.ndarray) -> np.ndarray:
    """Return the pixels outside the scene's footprint, given those that have any data.

    A border is an empty region that holds a corner of the image and is too large to be chance. It
    is slanted or runs all the way round, unlike dead lines and blocks, and it is thicker than
    any gaps that recur through the scene, as a scanner's do.
    """
    outside = np.zeros_like(present)
    corners = np.ix_([0, -1], [0, -1])
    if present[corners].all() or not present.any() or min(present.shape) < _FEWEST_STEPS:
        return outside
    side = _unlikely_side(present)
    gaps = [_recurring_gap(present, axis) if side <= _DENSE_SIDE else 0 for axis in (0, 1)]
    bridge = max(side, _WIDEST_DEAD_LINE, min(filter(None, gaps), default=0)) | 1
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
        slanted = slanted and not _is_ragged_block(region, side)
        is_gap = any(region.sum(axis=axis).max() <= gap for axis, gap in enumerate(gaps))
        if (
            (surrounds or slanted)
            and not is_gap
            and ndimage.minimum_filter(region, side, mode="constant").any()
        ):
            outside[box] |= region
    return outside | _thin_border(present, outside) if side == 1 and not any(gaps) else outside


def _thin_border(present: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Return the empty strips along the edges of a scene that has next to no other empty pixels.

    They adjoin the border, or are long and have a stepped outline, which dead lines do not.
    """
    exposed = np.zeros_like(present)
    for axis, step in itertools.product((0, 1), (1, -1)):
        lines, marks = (np.moveaxis(array, axis, 1)[:, ::step] for array in (present, exposed))
        depths = lines.argmax(axis=1)  # zero for a line that is empty throughout
        marks |= np.arange(lines.shape[1]) < (depths * (depths <= _WIDEST_DEAD_LINE))[:, None]
    in_dead_line = (present.sum(axis=1, keepdims=True) == 0) | (present.sum(axis=0) == 0)
    regions, count = ndimage.label(exposed | outside, np.ones((3, 3)))
    if np.count_nonzero(~present & (regions == 0)) > _FEW_HOLES * np.count_nonzero(exposed):
        return outside
    is_border = np.zeros(count + 1, bool)
    for label, box in enumerate(ndimage.find_objects(regions), 1):
        own = (regions[box] == label) & ~in_dead_line[box]
        is_long = np.any(2 * np.array(own.shape) > present.shape)
        is_stepped = all(len(np.unique(own.sum(axis=axis))) > 1 for axis in (0, 1))
        is_border[label] = outside[box][own].any() or (is_long and is_stepped and own.any())
    return is_border[regions]


def _recurring_gap(present: np.ndarray, axis: int) -> int:
    """Return a bound on the width of gaps that most lines along this axis cross, or 0."""
    lines = np.moveaxis(present, axis, 1)[:: max(1, present.shape[1 - axis] // _LINES_LOOKED_AT)]
    steps = [np.diff(np.flatnonzero(line)) - 1 for line in lines if line.any()]
    widths = [step[(step > 1) & (step <= _WIDEST_SCAN_GAP)] for step in steps]
    if not widths or np.median([len(found) for found in widths]) < 2:
        return 0
    return int(1.25 * np.quantile(np.concatenate(widths), 0.95)) + 1


def _is_ragged_block(region: np.ndarray, side: int) -> bool:
    """Tell whether a region is a rectangle, but for the fringe that a sparse scan gives it."""
    corner = region[:: 1 if region[0].sum() >= region[-1].sum() else -1]
    corner = corner[:, :: 1 if corner[:, 0].sum() >= corner[:, -1].sum() else -1]
    widths = np.minimum.accumulate(np.argmin(np.pad(corner, ((0, 0), (0, 1))), axis=1))
    height = int(np.argmax(widths * np.arange(1, len(widths) + 1))) + 1
    fringe = np.count_nonzero(region) - height * widths[height - 1]
    return bool(side > _DENSE_SIDE and fringe <= (height + widths[height - 1]) * side * 0.6)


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
