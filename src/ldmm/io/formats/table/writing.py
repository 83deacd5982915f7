"""Write a table: as its input with new values, or else anew."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header
from ldmm.errors import notice
from ldmm.io.formats.table import evidence
from ldmm.io.formats.table.dialect import Dialect
from ldmm.io.formats.table.layout import Layout
from ldmm.io.formats.table.text import Text
from ldmm.io.source import Content
from ldmm.text import spreadsheet_safe

_PLAINLY_AN_AXIS = 10  # so many numbers in order are read as wavelengths with no title


@dataclass(frozen=True)
class Details:
    text: Text = field(default_factory=Text)
    dialect: Dialect = field(default_factory=Dialect)
    layout: Layout | None = None


def write(paths: list[Path], content: Content) -> None:
    details, axes = content.header._origin.details_as(Details), content.axes()
    content.store(values := np.empty(axes.shape, content.dtype), axes)
    layout, dialect = details.layout, details.dialect
    if layout and layout.grid and layout.grid.shape == values.shape:
        by_line = values.reshape(-1, len(layout.columns))[layout.grid.slots // len(layout.columns)]
        if absent := values.size - by_line.size:
            notice(
                f"{paths[0].name} has the rows of its input, and so lacks the {absent:,} values of "
                "the map for which that had none. Another format would hold them."
            )
        rows = _in_place(details.text, dialect, layout, by_line)
    elif layout and not layout.grid and axes.is_folded:
        rows = _in_place(details.text, dialect, layout, values)
    else:
        dialect = Dialect("," if paths[0].suffix.lower() == ".csv" else "\t")
        rows = _anew(values, axes, content.header, dialect)
    encoding = "utf-8-sig" if details.text.is_marked else "utf-8"
    with paths[0].open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=dialect.delimiter, lineterminator="\n").writerows(rows)


def _in_place(
    text: Text, dialect: Dialect, layout: Layout, values: np.ndarray
) -> Iterator[list[str]]:
    """Yield the input's rows with the new values. One that is unchanged keeps its spelling."""
    gap, columns, done = "NaN" if dialect.delimiter == " " else "", layout.columns.tolist(), 0
    for number, row in enumerate(dialect.rows(text.lines())):
        old, is_text = dialect.numbers(row)
        for column in np.flatnonzero(is_text) if is_text else ():
            row[column] = spreadsheet_safe(row[column])
        if done < len(values) and number == layout.lines[done]:
            lacking = columns[-1] + 1 - len(row)
            row, old = row + [gap] * lacking, old + [math.nan] * lacking
            for column, value in zip(columns, values[done], strict=True):
                if value != old[column]:
                    row[column] = dialect.text(value) or gap
            done += 1
        yield row


def _anew(values: np.ndarray, axes: Axes, header: Header, dialect: Dialect) -> Iterator[list[str]]:
    """Yield a list of spectra as it came. A cube gets a row to a pixel."""
    count, wavelengths = axes.cube_shape[2], header.wavelengths
    listed = np.arange(1, count + 1) if wavelengths is None else wavelengths
    if len(axes.shape) == 2 and axes.bands == 0:
        names = [f"spectrum {n + 1}" for n in range(values.shape[1])]
        units = f" ({header.wavelength_units})" if header.wavelength_units else ""
        yield ["band" if wavelengths is None else f"wavelength{units}", *names]
        for label, row in zip(listed, values, strict=True):
            yield [dialect.text(label), *map(dialect.text, row)]
        return
    cube, places = axes.fold(values), [] if axes.columns is None else ["row", "column"]
    is_plain = places or (count >= _PLAINLY_AN_AXIS and evidence.is_in_order(listed))
    word = "band " if wavelengths is None else "" if is_plain else "wavelength "
    yield [*places, *(word + dialect.text(number) for number in listed)]
    for place in np.ndindex(cube.shape[:2]):
        yield [*map(str, place[: len(places)]), *map(dialect.text, cube[place])]
