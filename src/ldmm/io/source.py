"""What a format's module gives to the reader, and takes from the writer."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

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


@dataclass
class Source:
    """An open cube. `read(rows, columns)` returns a (rows, columns, bands) window."""

    shape: Shape
    dtype: np.dtype
    header: Header
    read: Callable[[slice, slice], np.ndarray]
    files: list[Path]
    windowed: bool = True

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
    claimed, actual = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if claimed > max(2**30, _BEST_COMPRESSION * actual):
        raise ReadError(
            f"{path} claims {shape_text(shape)} values ({size_text(claimed)}) but is only "
            f"{size_text(actual)} long. Its header is damaged: export or copy it again."
        )
