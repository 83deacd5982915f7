"""What a format's module gives to the reader, and takes from the writer."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header

Shape = tuple[int, int, int]
Reading = Callable[[slice, slice], np.ndarray]  # of a window, given its rows and columns
Windows = Callable[[slice, slice], tuple[np.ndarray, np.ndarray]]  # and of where it is observed
Strips = Iterable[tuple[slice, np.ndarray]]  # runs of whole rows, from the top down


@dataclass(frozen=True)
class Request:
    path: Path
    resources: ExitStack  # closes what the format opens
    variable: str | None = None
    band_axis: int | None = None
    takes_lists: bool = False  # whether a 1-D array will do, as one spectrum
    beside: Axes | None = None  # those of the cube, for a file that goes with one
    room: float = 2.0**62  # bytes, for a format that must load its values as it opens

    def axes_for(self, shape: tuple[int, ...]) -> Axes | None:
        """Return the axes of a list, or of an array that takes them from the cube it goes with."""
        if len(shape) == 1:
            return Axes(shape, None, None, 0)
        if self.beside and self.beside.is_folded and shape == self.beside.shape:
            return self.beside
        if self.beside and self.beside.dates is not None and shape == self.beside.one_band.shape:
            return self.beside.one_band
        if not self.beside or len(shape) != 2:
            return None
        is_list = self.beside.is_folded and len(self.beside.shape) == 2
        return Axes(shape, *self.beside.roles) if is_list else Axes(shape, 0, 1, None)


@dataclass
class Source:
    """An open cube. `read(rows, columns)` returns a (rows, columns, bands) window."""

    shape: Shape
    dtype: np.dtype
    header: Header
    read: Reading
    files: list[Path]
    windowed: bool = True
    band_axis_is_guess: bool = False
    chunk_bytes: int = 0  # that are decoded at once
    variance: "tuple[str, Source] | None" = None  # of the noise, and what the file calls it
    clipped: Reading | None = None  # +1 or −1 where the counts behind a value were at a limit

    @property
    def axes(self) -> Axes:
        axes = self.header._origin.axes
        return axes if axes and axes.cube_shape == self.shape else Axes.plain(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def resident_bytes(self) -> int:
        """Return the memory that reading takes: a chunk or the whole cube, twice as it loads."""
        return 2 * (self.chunk_bytes if self.windowed else self.nbytes)


@dataclass(frozen=True)
class Content:
    """What is to be written."""

    shape: Shape
    dtype: np.dtype
    header: Header
    strips: Strips

    def axes(self, band_axis: int = 2) -> Axes:
        """Return how to store a list or a stack as it came, or else a cube with its bands here."""
        return self.header._origin.folded_axes(self.shape) or Axes.plain(self.shape, band_axis)

    def store(self, array: Any, axes: Axes) -> None:
        """Put the strips into an array with these axes."""
        for rows, strip in self.strips:
            array[axes.index(rows)] = axes.unfold(strip)


def window_reader(array: Any, axes: Axes) -> Reading:
    return lambda rows, columns: axes.fold(np.asanyarray(array[axes.index(rows, columns)]))


def whole_reader(read: Reading) -> Reading:
    """Load on first use, and once only."""
    whole = cache(lambda: read(slice(None), slice(None)))
    return lambda rows, columns: whole()[rows, columns]
