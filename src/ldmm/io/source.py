"""What a format's module gives to the reader, and takes from the writer."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.cube import Header
from ldmm.errors import ReadError
from ldmm.text import shape_text, size_text

Shape = tuple[int, int, int]
Strips = Iterable[tuple[slice, np.ndarray]]  # runs of whole rows, from the top down

_BEST_COMPRESSION = 2000  # deflate reaches about 1000 : 1


@dataclass(frozen=True)
class Request:
    path: Path
    resources: ExitStack  # closes what the format opens
    variable: str | None = None
    band_axis: int | None = None
    takes_lists: bool = False  # whether a 1-D array will do, as one spectrum


@dataclass
class Source:
    """An open cube. `read(rows, columns)` returns a (rows, columns, bands) window."""

    shape: Shape
    dtype: np.dtype
    header: Header
    read: Callable[[slice, slice], np.ndarray]
    files: list[Path]
    windowed: bool = True
    band_axis_is_guess: bool = False

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def resident_bytes(self) -> int:
        """Return the memory that a format without windows takes: the cube, twice as it loads."""
        return 0 if self.windowed else 2 * self.nbytes


@dataclass(frozen=True)
class Content:
    """What is to be written."""

    shape: Shape
    dtype: np.dtype
    header: Header
    strips: Strips


def check_claim(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse a size that no compression could have packed into this file."""
    if path.is_dir():  # a store leaves out its empty chunks
        return
    claimed, actual = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if claimed > max(2**30, _BEST_COMPRESSION * actual):
        raise ReadError(
            f"{path} claims {shape_text(shape)} values ({size_text(claimed)}) but is only "
            f"{size_text(actual)} long. Its header is damaged: export or copy it again."
        )


def window_reader(array: Any, axes: tuple[int, ...]) -> Callable[[slice, slice], np.ndarray]:
    """`axes` names each stored axis: 0 is the rows, 1 the columns and 2 the bands."""

    def read(rows: slice, columns: slice) -> np.ndarray:
        index = (rows, columns, slice(None))
        window = np.asarray(array[tuple(index[axis] for axis in axes)])
        return np.atleast_3d(window.transpose(np.argsort(axes)))

    return read


def whole_reader(
    read: Callable[[slice, slice], np.ndarray],
) -> Callable[[slice, slice], np.ndarray]:
    """Load on first use, and once only."""
    whole = cache(lambda: read(slice(None), slice(None)))
    return lambda rows, columns: whole()[rows, columns]
