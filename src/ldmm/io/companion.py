"""Arrays that go with a cube, such as its mask. They may be the same along some of its axes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Cube, Header, with_its_mask
from ldmm.errors import InputError
from ldmm.io.source import Source

EVERYTHING = slice(None)


def fits(own: tuple[int, ...], cube: tuple[int, ...]) -> bool:
    return all(n in (1, whole) for n, whole in zip(own, cube, strict=True))


def spread_over(source: Source, axes: Axes) -> Source | None:
    """Return a source whose windows broadcast to the cube's, if its shape allows."""
    cube, own = axes.cube_shape, source.shape
    (rows, columns, bands), dates = cube, axes.date_count
    if fits(own, cube):

        def read(*box: slice) -> np.ndarray:
            return source.read(
                *(EVERYTHING if n == 1 else span for n, span in zip(own, box, strict=False))
            )

        return replace(source, read=read)
    if dates > 1 and fits(own[:2], cube[:2]) and own[2] in (dates, axes.band_count):
        return spread_over(_over_stack(source, axes), axes)
    lists = [(n, 1, 1) for n in (bands, axes.band_count)] + [(1, bands, 1)]
    if own in lists:
        line = source.read(EVERYTHING, EVERYTHING).reshape(1, 1, -1)
    elif own == (1, 1, rows) and columns == 1:  # one for each spectrum of a list
        line = source.read(EVERYTHING, EVERYTHING).reshape(rows, 1, 1)
    elif own == (columns, 1, bands):  # the detector's image, read as a line scan
        line = source.read(EVERYTHING, EVERYTHING).swapaxes(0, 1)
    elif own in ((columns, bands, 1), (bands, columns, 1)) and columns != bands:
        image = source.read(EVERYTHING, EVERYTHING)[..., 0]  # of the detector
        line = (image if image.shape == (columns, bands) else image.T)[None]
    else:
        return None
    return spread_over(replace(source, shape=line.shape, read=lambda *box: line[box]), axes)


def _over_stack(source: Source, axes: Axes) -> Source:
    """Spread a layer to a date, such as a cloud mask, or else one to a band."""
    is_by_date = source.shape[2] == axes.date_count
    if axes.date_count == axes.band_count:
        is_by_date = source.shape[:2] != (1, 1)
    layers = np.divmod(np.arange(axes.cube_shape[2]), axes.band_count)[not is_by_date]
    shape = (*source.shape[:2], len(layers))
    return replace(source, shape=shape, read=lambda *box: source.read(*box)[..., layers])


def of_array(given: Any, name: str) -> Source:
    """Take a number, a list by band, an image, a cube with its bands last, or a `Cube`."""
    header = Header()
    if isinstance(given, Cube):
        header.scales, header.offsets = given.scales, given.offsets
        given = np.ma.masked_array(given.data, ~given.observed)
    try:
        array = np.ma.asarray(with_its_mask(given))
    except ValueError:
        array = np.ma.asarray(None)
    if array.dtype.kind not in "biuf" or array.ndim > 3 or not array.size:
        raise InputError(
            f"{name} is not a number, or an array of real numbers with up to three axes. "
            "Give one; for a file, use ldmm.read(path)."
        )
    cube: Any = array.reshape(1, 1, -1) if array.ndim < 2 else np.ma.atleast_3d(array)
    return Source(cube.shape, cube.dtype, header, lambda *box: cube[box], [])
