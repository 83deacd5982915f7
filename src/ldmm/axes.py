"""How an array of any shape is folded into (rows, columns, bands), and unfolded again."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Axes:
    """Where a stored array has each of the cube's axes. Any others have length one.

    A line scan or a table has no columns. The dates of a stack follow one another along the bands.
    """

    shape: tuple[int, ...]
    rows: int | None
    columns: int | None
    bands: int | None
    dates: int | None = None

    @classmethod
    def plain(cls, cube_shape: tuple[int, ...], band_axis: int = 2) -> "Axes":
        """Return the axes of a cube that is stored with its bands at this place."""
        shape = list(cube_shape[:2])
        shape.insert(band_axis, cube_shape[2])
        rows, columns = (axis for axis in range(3) if axis != band_axis)
        return cls(tuple(shape), rows, columns, band_axis)

    def length(self, axis: int | None) -> int:
        return 1 if axis is None else self.shape[axis]

    @property
    def cube_shape(self) -> tuple[int, int, int]:
        return self.length(self.rows), self.length(self.columns), self.date_count * self.band_count

    @property
    def date_count(self) -> int:
        return self.length(self.dates)

    @property
    def band_count(self) -> int:
        return self.length(self.bands)

    @property
    def is_folded(self) -> bool:
        """Tell whether this is a list of spectra or a stack of dates. Outputs keep their shape."""
        return self.dates is not None or (self.columns is None and self.bands is not None)

    @property
    def roles(self) -> tuple[int | None, int | None, int | None, int | None]:
        return self.rows, self.columns, self.bands, self.dates

    @property
    def reversed(self) -> "Axes":
        """Return the axes of the same array in Fortran's order."""
        last = len(self.shape) - 1
        return Axes(self.shape[::-1], *(None if n is None else last - n for n in self.roles))

    @property
    def one_band(self) -> "Axes":
        """Return the axes of one band of a stack, whose layers are then its dates."""
        kept = [n for n in range(len(self.shape)) if n != self.bands]
        roles = (
            None if n is None else kept.index(n) for n in (self.rows, self.columns, self.dates)
        )
        return Axes(tuple(self.shape[n] for n in kept), *roles)

    def with_bands(self, count: int) -> "Axes":
        """Return the axes of an array on the same pixels, with so many layers and no dates."""
        if self.is_folded and self.dates is None:
            shape = tuple(count if n == self.bands else size for n, size in enumerate(self.shape))
            return Axes(shape, *self.roles)
        return Axes.plain((*self.cube_shape[:2], count))

    @property
    def _order(self) -> list[int]:
        used = [n for n in (self.rows, self.columns, self.dates, self.bands) if n is not None]
        return used + [n for n in range(len(self.shape)) if n not in used]

    def index(self, rows: slice, columns: slice = slice(None)) -> tuple[slice, ...]:
        """Return the part of the stored array that holds a window."""
        spans = {self.rows: rows, self.columns: columns}
        return tuple(spans.get(n, slice(None)) for n in range(len(self.shape)))

    def fold(self, stored: np.ndarray) -> np.ndarray:
        """Return a part of the stored array as a window. Its axes may have any lengths."""
        rows, columns = (1 if n is None else stored.shape[n] for n in (self.rows, self.columns))
        bands = math.prod(stored.shape[n] for n in (self.dates, self.bands) if n is not None)
        return stored.transpose(self._order).reshape(rows, columns, bands)

    def unfold(self, window: np.ndarray) -> np.ndarray:
        lengths = {self.rows: window.shape[0], self.columns: window.shape[1]}
        shape = [lengths.get(n, self.shape[n]) for n in self._order]
        return window.reshape(shape).transpose(np.argsort(self._order))
