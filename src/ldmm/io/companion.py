"""Arrays that go with a cube, such as its mask. They may be the same along some of its axes."""

from dataclasses import replace

import numpy as np

from ldmm.cube import Header
from ldmm.io.source import Source

EVERYTHING = slice(None)


def fits(own: tuple[int, ...], cube: tuple[int, ...]) -> bool:
    return all(n in (1, whole) for n, whole in zip(own, cube, strict=True))


def spread_over(source: Source, cube: tuple[int, ...]) -> Source | None:
    """Return a source whose windows broadcast to the cube's, if its shape allows."""
    (columns, bands), own = cube[1:], source.shape
    if fits(own, cube):

        def read(*box: slice) -> np.ndarray:
            return source.read(
                *(EVERYTHING if n == 1 else span for n, span in zip(own, box, strict=False))
            )

        return replace(source, read=read)
    if own in ((bands, 1, 1), (1, bands, 1)):
        line = source.read(EVERYTHING, EVERYTHING).reshape(1, 1, bands)
    elif own in ((columns, bands, 1), (bands, columns, 1)) and columns != bands:
        image = source.read(EVERYTHING, EVERYTHING)[..., 0]  # of the detector
        line = (image if image.shape == (columns, bands) else image.T)[None]
    else:
        return None
    return spread_over(replace(source, shape=line.shape, read=lambda *box: line[box]), cube)


def of_array(array: np.ndarray) -> Source:
    """A number, a list by band, an image or a cube."""
    array = array.reshape(1, 1, -1) if array.ndim < 2 else np.atleast_3d(array)
    return Source(array.shape, array.dtype, Header(), lambda *box: array[box], [])
