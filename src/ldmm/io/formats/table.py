"""Tables of spectra in text: CSV, or separated by tabs, semicolons or spaces."""

import codecs
import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header, Origin
from ldmm.errors import InputError
from ldmm.io.backend import Format
from ldmm.io.formats.table_layout import Layout, analyse
from ldmm.io.formats.table_text import Dialect
from ldmm.io.source import Content, Request, Source, window_reader
from ldmm.text import decode, spreadsheet_safe

_SUFFIXES = ".csv", ".tsv", ".txt"
_GRIDS = b"ncols", b"north:"  # ESRI's and GRASS's, which GDAL reads


@dataclass(frozen=True)
class Details:
    text: str = ""
    dialect: Dialect = field(default_factory=Dialect)
    layout: Layout | None = None
    encoding: str = "utf-8"


def _recognises(path: Path, start: bytes) -> bool:
    return (
        path.suffix.lower() in _SUFFIXES and path.is_file() and not start.lower().startswith(_GRIDS)
    )


def open_source(request: Request) -> Source:
    path, stored = request.path, request.path.read_bytes()
    if request.band_axis not in (None, 0, 1, -1, -2):
        raise InputError(
            "A table has two axes. Pass --band-axis 1 for a spectrum in each row, or 0."
        )
    # Excel takes a file without the mark for the system's own encoding.
    is_marked = stored.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE)) or not stored.isascii()
    dialect = Dialect.of(text := decode(stored), path)
    told = (
        request.beside.bands if request.beside and request.beside.is_folded else request.band_axis
    )
    layout, values = analyse(text, dialect, path, None if told is None else told % 2)
    bands = 1 if layout.band_axis is None else layout.band_axis
    axes = request.axes_for(values.shape) or Axes(values.shape, 1 - bands, None, bands)
    details = Details(text, dialect, layout, "utf-8-sig" if is_marked else "utf-8")
    header = Header(_origin=Origin(details=details, axes=axes))
    if axes.bands is not None and layout.wavelengths is not None:
        header.wavelengths, header.wavelength_units = layout.wavelengths, layout.units
    read, is_guess = window_reader(values, axes), layout.band_axis is None
    return Source(axes.cube_shape, values.dtype, header, read, [path], False, is_guess)


def write(paths: list[Path], content: Content) -> None:
    details, axes = content.header._origin.details_as(Details), content.axes()
    content.store(values := np.empty(axes.shape, content.dtype), axes)
    if details.layout and axes.is_folded:
        rows, dialect = _in_place(details, values), details.dialect
    else:
        dialect = Dialect("," if paths[0].suffix.lower() == ".csv" else "\t")
        rows = _anew(values, axes, content.header, dialect)
    with paths[0].open("w", encoding=details.encoding, newline="") as file:
        csv.writer(file, delimiter=dialect.delimiter, lineterminator="\n").writerows(rows)


def _in_place(details: Details, values: np.ndarray) -> Iterator[list[str]]:
    """Yield the input's rows with the new values. One that is unchanged keeps its spelling."""
    assert details.layout is not None
    dialect, by_line = details.dialect, dict(zip(details.layout.lines, values, strict=True))
    gap = "NaN" if dialect.delimiter == " " else ""
    for number, row in enumerate(dialect.rows(details.text)):
        old, is_text = dialect.numbers(row)
        row = [
            spreadsheet_safe(cell) if own else cell for cell, own in zip(row, is_text, strict=True)
        ]
        for column, value in zip(details.layout.columns, by_line.get(number, ()), strict=False):
            if value != old[column]:
                row[column] = dialect.text(value) or gap
        yield row


def _anew(values: np.ndarray, axes: Axes, header: Header, dialect: Dialect) -> Iterator[list[str]]:
    """Yield a list of spectra as it came. A cube gets a row to a pixel."""
    count = axes.cube_shape[2]
    listed = np.arange(1, count + 1) if header.wavelengths is None else header.wavelengths
    titles = [f"band {n}" if header.wavelengths is None else dialect.text(n) for n in listed]
    if len(axes.shape) == 2 and axes.bands == 0:
        names = [f"spectrum {n + 1}" for n in range(values.shape[1])]
        units = f" ({header.wavelength_units})" if header.wavelength_units else ""
        yield ["band" if header.wavelengths is None else f"wavelength{units}", *names]
        for label, row in zip(listed, values, strict=True):
            yield [dialect.text(label), *map(dialect.text, row)]
        return
    cube, places = axes.fold(values), [] if axes.columns is None else ["row", "column"]
    yield [*places, *titles]
    for place in np.ndindex(cube.shape[:2]):
        yield [*map(str, place[: len(places)]), *map(dialect.text, cube[place])]


FORMAT = Format(
    name="table",
    title="Text table",
    suffixes=_SUFFIXES,
    recognises=_recognises,
    open=open_source,
    reads_windows=False,
    write=write,
    writes_windows=False,
    holds_metadata=False,
    holds_wavelengths=True,
)
