"""The arrays of a file that holds several by name, and what such a file holds round its cube."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.cube import Header
from ldmm.io import cf

BAND_LISTS = {
    "wavelengths": ("wavelengths", "wavelength", "wl", "wvl", "wave", "lambda"),
    "fwhm": ("fwhm",),
    "good_bands": ("bbl", "good_wavelengths"),
}


@dataclass
class Variable:
    """An array in a file. `open()` gives something to slice; `transposed` if in reverse order."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Any]
    transposed: bool = False
    band_axis: int | None = None  # where the format says so
    attributes: dict[str, Any] = field(default_factory=dict)
    axis_names: list[str] = field(default_factory=list)

    def load(self) -> np.ndarray:
        array = np.asarray(self.open()[()])
        return array.T if self.transposed else array

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf" and 0 not in self.shape

    @cached_property
    def text(self) -> str:
        return str(cf.plain(self.load().item())) if self.shape in ((), (1,)) else ""


def itself(array: Any) -> Any:
    """Serve as `Variable.open` for an array that is open already."""
    return array


@dataclass(frozen=True)
class Original:
    """A file of which outputs can be copies, and what was read from it."""

    path: Path
    stamp: tuple[int, int]
    shape: tuple[int, ...]
    header: Header

    @staticmethod
    def stamp_of(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_size, status.st_mtime_ns

    @property
    def is_unchanged(self) -> bool:
        return self.path.is_file() and self.stamp_of(self.path) == self.stamp


@dataclass
class Container:
    """What a file of named arrays holds round its cube."""

    variable: str | None = None  # the cube's name
    band_axis: int = 2  # of the stored cube
    list_names: dict[str, str] = field(default_factory=dict)  # of the `BAND_LISTS` that it has
    companions: dict[str, np.ndarray | None] = field(default_factory=dict)  # None if not loaded
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the other arrays
    axis_names: dict[str, list[str]] = field(default_factory=dict)
    original: Original | None = None

    @classmethod
    def of(cls, header: Header) -> "Container":
        return header._origin.details_as(cls)


def last_part(name: str) -> str:
    return name.rpartition("/")[2]


def natural_order(name: str) -> list[Any]:
    """Sort `B2` before `B10`, and `400.5` before `410`."""
    parts = re.split(r"(\d+(?:\.\d+)?)", name.lower())
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
