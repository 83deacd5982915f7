"""The arrays of a file that holds several by name, and what such a file holds round its cube."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header
from ldmm.errors import ReadError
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
    chunks: tuple[int, ...] | None = None  # as stored, if they must be decoded whole
    default_fill: float | None = None  # that marks a missing voxel, though nothing declares it
    files: list[Path] = field(default_factory=list)  # other files that hold its values
    is_primary: bool = False  # the format's conventions make it the main array
    problem: str | None = None  # why it cannot be read, and the cure

    @classmethod
    def of(cls, array: Any, **description: Any) -> "Variable":
        """Describe an array that is open already."""
        return cls(array.shape, np.dtype(array.dtype), lambda: array, **description)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> int:
        return sum(length > 1 for length in self.shape)

    def axis_name(self, axis: int | None) -> str:
        return self.axis_names[axis] if self.axis_names and axis is not None else ""

    def check_readable(self) -> None:
        if self.problem:
            raise ReadError(self.problem)

    def load(self) -> np.ndarray:
        array = np.asarray(self.open()[()])
        return (array.T if self.transposed else array).reshape(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf" and 0 not in self.shape

    @cached_property
    def text(self) -> str:
        return str(cf.plain(self.load().item())) if self.shape in ((), (1,)) else ""


Variables = Mapping[str, Variable]


def find_named(variables: Variables, aliases: tuple[str, ...], *sizes: int) -> str | None:
    for key, variable in variables.items():
        fits = variable.is_numeric and variable.size in sizes and not variable.problem
        if fits and last_part(key).lower() in aliases:
            return key
    return None


@dataclass(frozen=True)
class Original:
    """A file of which outputs can be copies, and what was read from it."""

    path: Path
    stamp: tuple[int, int]
    shape: tuple[int, ...]
    header: Header
    linked: tuple[str, ...] = ()  # its other arrays that lie in files beside it

    @staticmethod
    def stamp_of(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_size, status.st_mtime_ns

    def changes(self, header: Header) -> set[str]:
        """Return the entries of this header that are not as they were read."""
        before = self.header._entries()
        return {
            key
            for key, value in header._entries().items()
            if key != "_origin" and repr(cf.plain(value)) != repr(cf.plain(before[key]))
        }

    def why_no_copy(
        self, header: Header, shape: tuple[int, ...], updated: tuple[str, ...]
    ) -> str | None:
        """Say why an output cannot be a copy, if only the `updated` entries can change in one."""
        if not (self.path.is_file() and self.stamp_of(self.path) == self.stamp):
            return f"{self.path.name} has changed or gone"
        if shape != self.shape:
            return "the cube has another shape"
        others = sorted(self.changes(header) - set(updated))
        return f"{', '.join(others)} changed" if others else None


@dataclass
class Container:
    """What a file of named arrays holds round its cube."""

    variable: str | None = None  # the cube's name
    is_ours: bool = False  # whether it has our record
    list_names: dict[str, str] = field(default_factory=dict)  # of the `BAND_LISTS` that it has
    companions: dict[str, np.ndarray | None] = field(default_factory=dict)  # None if not loaded
    images: list[str] = field(default_factory=list)  # the companions with two axes or more
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the other arrays
    axis_names: dict[str, list[str]] = field(default_factory=dict)
    original: Original | None = None
    variance: str | None = None  # the array that holds the cube's, as HyperSpy keeps it

    @classmethod
    def of(cls, header: Header) -> "Container":
        return header._origin.details_as(cls)

    def attributes_of(self, key: str, header: Header) -> dict[str, Any]:
        """Return those of an array beside the cube. The header knows the wavelengths' units."""
        is_list = key == self.list_names.get("wavelengths", "wavelengths")
        units = {"units": header.wavelength_units} if is_list and header.wavelength_units else {}
        kept, origin = self.attributes.get(key, {}), header._origin
        if origin.times and not kept and key == self.dates_name(origin.axes):
            return origin.times.attributes
        return {
            name: own for name, own in kept.items() if not is_list or name.lower() != "units"
        } | units

    def dates_name(self, axes: Axes | None) -> str | None:
        return None if axes is None or axes.dates is None else self.names_for(axes)[axes.dates]

    def names_for(self, axes: Axes) -> list[str]:
        """Return names for the cube's stored axes: its file's, if that had one for each."""
        own = self.axis_names.get(str(self.variable), [])
        if axes.is_folded and len(set(own) - {""}) == len(axes.shape):
            return list(own)
        usual = "y" if axes.columns is not None else "position", "x", "band", "time"
        names = dict(zip(axes.roles, usual, strict=True))
        return [names.get(n, f"axis{n}") for n in range(len(axes.shape))]


def last_part(name: str) -> str:
    return name.rpartition("/")[2]


def natural_order(name: str) -> list[Any]:
    """Sort `B2` before `B10`, and `400.5` before `410`."""
    parts = re.split(r"(\d+(?:\.\d+)?)", name.lower())
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
