"""Tables of spectra in text: CSV, or separated by tabs, semicolons or spaces."""

from pathlib import Path

from ldmm.axes import Axes
from ldmm.cube import Header, Origin
from ldmm.errors import InputError
from ldmm.io.backend import Format
from ldmm.io.formats.table.block import Block, usual_widths
from ldmm.io.formats.table.dialect import Dialect
from ldmm.io.formats.table.layout import analyse
from ldmm.io.formats.table.text import Text
from ldmm.io.formats.table.writing import Details, write
from ldmm.io.source import Request, Source, window_reader

_SUFFIXES = ".csv", ".tsv", ".txt"
_GRIDS = b"ncols", b"north:"  # ESRI's and GRASS's, which GDAL reads


def _recognises(path: Path, start: bytes) -> bool:
    return (
        path.suffix.lower() in _SUFFIXES and path.is_file() and not start.lower().startswith(_GRIDS)
    )


def _sniffed(text: Text, path: Path) -> tuple[Dialect, tuple[int, int]]:
    """Return the dialect and the rows' usual widths, both from one sample of the lines."""
    lines = text.some_lines()
    dialect = Dialect.of(lines, path)
    return dialect, usual_widths(dialect, lines, path)


def open_source(request: Request) -> Source:
    path, told = request.path, request.band_axis
    if told not in (None, 0, 1, -1, -2):
        raise InputError(
            "A table has two axes. Pass --band-axis 1 for a spectrum in each row, or 0."
        )
    if request.beside and request.beside.is_folded:
        told = request.beside.bands
    text = Text.of(path, request.room)
    dialect, widths = _sniffed(text, path)
    layout, values = analyse(
        Block.of(text, dialect, widths, path, request.room), None if told is None else told % 2
    )
    values = layout.grid.filled(values) if layout.grid else values
    bands = 1 if layout.band_axis is None else layout.band_axis
    if values.ndim == 3:
        axes = Axes.plain(values.shape)
    else:
        axes = request.axes_for(values.shape) or Axes(values.shape, 1 - bands, None, bands)
    details = Details(text, dialect, layout)
    header = Header(_origin=Origin(details=details, axes=axes, read_as=layout.in_words))
    if axes.bands is not None and layout.wavelengths is not None:
        header.wavelengths, header.wavelength_units = layout.wavelengths, layout.units
    read, is_guess = window_reader(values, axes), layout.band_axis is None
    return Source(axes.cube_shape, values.dtype, header, read, [path], False, is_guess)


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
