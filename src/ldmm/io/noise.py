"""The noise that a user declares: a standard deviation or a variance, from an array or a file."""

import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import find_observed
from ldmm.errors import InputError
from ldmm.io import companion
from ldmm.io.reading import Reader, explained, open_named, split_variable
from ldmm.io.source import Source
from ldmm.text import decode, shape_text

_TEXT = (".txt", ".csv", ".tsv")


@dataclass(frozen=True)
class DeclaredNoise:
    name: str  # of the option
    source: Source  # whose windows broadcast to the cube's
    is_variance: bool = False
    to_stored: Callable[[np.ndarray], np.ndarray] = np.asarray  # from the source's units
    is_the_users: bool = True  # else it came with the cube, and where it is unusable it is NaN

    @property
    def varies_over_scene(self) -> bool:
        return self.source.shape[:2] != (1, 1)

    def std(self, rows: slice, columns: slice, observed: np.ndarray) -> np.ndarray:
        """Return a window's standard deviations, in the cube's stored units, and 1 in its gaps."""
        with explained(self.source.files[-1] if self.source.files else Path(self.name)):
            given = self.source.read(rows, columns)
        is_valid = find_observed(given, [self.source.header.nodata], None)
        values = self.to_stored(np.ma.getdata(given).astype(float))
        is_bad = observed & ~(is_valid & (values > 0))
        if not self.is_the_users:
            values = np.where(is_bad, np.nan, values)
        elif is_bad.any():
            row, column, band = np.argwhere(is_bad)[0]
            value = np.broadcast_to(np.ma.getdata(given), is_bad.shape)[row, column, band]
            place = [
                f"row {row + (rows.start or 0) + 1}",
                f"column {column + (columns.start or 0) + 1}",
                f"band {band + 1}",
            ]
            where = ", ".join(
                text for text, n in zip(place, self.source.shape, strict=True) if n > 1
            )
            where = where and f" at {where}, counted from 1"
            raise InputError(
                f"{self.name} is {value:g}{where}. Give a positive, finite number for every "
                "observed voxel, or mask the voxels that have none."
            )
        values = np.where(observed, values, 1)
        return np.sqrt(values) if self.is_variance else values


def of_array(
    given: Any, axes: Axes, name: str = "noise", is_variance: bool = False
) -> DeclaredNoise:
    """`given` has its bands last."""
    if (own := companion.of_array(given, name)).dtype == bool:
        raise InputError(f"{name} is not a number, but true or false. Give a standard deviation.")
    source = _checked(
        companion.spread_over(own, axes), name, np.shape(given) or own.shape, axes.cube_shape
    )
    return DeclaredNoise(name, source, is_variance)


def is_number(given: Any) -> bool:
    """YAML and the shell give numbers as text."""
    return not isinstance(given, str) or bool(
        re.fullmatch(r"[-+]?(nan|inf|[\d.]+(e[-+]?\d+)?)", given.strip(), re.I)
    )


def open_noise(
    given: Any, is_variance: bool, cube: Reader, band_axis: int | None, resources: ExitStack
) -> DeclaredNoise:
    """`given` is a number, a list by band or the name of a file."""
    name, axes = "--variance" if is_variance else "--noise", cube.source.axes
    if is_number(given):
        return of_array(_numbers(name, np.ravel(given).tolist()), axes, name, is_variance)
    path, name = split_variable(given)[0], f"{name} {given}"
    if path.suffix.lower() in _TEXT:
        with explained(path):
            words = re.findall(r'[^\s,;"]+', decode(path.read_bytes()))
        if len(words) < math.prod(axes.shape) or not axes.is_folded:  # else a table like the cube's
            noise = of_array(_numbers(name, words), axes, name, is_variance)
            return replace(noise, source=replace(noise.source, files=[path]))
    own = open_named(given, cube, band_axis, resources)
    source = _checked(companion.spread_over(own, axes), name, own.shape, axes.cube_shape)
    scales, offsets, of_cube = own.header.scales, own.header.offsets, cube.source.header.scales
    if scales is None:
        return DeclaredNoise(name, source, is_variance)
    # A file with scale factors of its own gives physical units.
    unit = np.abs(1 if of_cube is None else of_cube) ** (1 + is_variance)
    shift = 0 if offsets is None else offsets
    return DeclaredNoise(name, source, is_variance, lambda values: (values * scales + shift) / unit)


def _numbers(name: str, words: list[Any]) -> np.ndarray:
    try:
        return np.array([float(word) for word in words])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} holds more than numbers ({error}). Give one, or one to a band."
        ) from None


def _checked(
    source: Source | None, name: str, own: tuple[int, ...], shape: tuple[int, ...]
) -> Source:
    if source is None:
        raise InputError(
            f"{name} is {shape_text(own)} but the cube is {shape_text(shape)}. Give one number, "
            f"or one to a band ({shape[2]}), to a pixel ({shape_text(shape[:2])}) or to a voxel."
        )
    return source
