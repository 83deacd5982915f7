"""Decide, once, which cells of a table are its spectra and which way they run."""

import re
from dataclasses import dataclass

import numpy as np

from ldmm.errors import ReadError, notice
from ldmm.io.formats.table import evidence, maps, titles
from ldmm.io.formats.table.block import Block
from ldmm.io.formats.table.evidence import Candidate
from ldmm.text import some_of

ENOUGH = 3  # points, for a line to be the wavelengths
MARGIN = 4  # by which it must beat a line that runs the other way. Order and steps alone cannot.


@dataclass(frozen=True)
class Layout:
    lines: np.ndarray  # the lines of the text that hold values
    columns: np.ndarray
    band_axis: int | None  # None if nothing tells
    wavelengths: np.ndarray | None
    units: str | None
    in_words: str
    grid: maps.Grid | None = None  # if the lines have places of their own


def analyse(block: Block, told: int | None) -> tuple[Layout, np.ndarray]:
    """Return the layout, and the values of its lines and columns. The band axis may be `told`."""
    if not block.numeric.any():
        raise ReadError(
            f"{block.path} has no column of numbers. Save the spectra as a plain table."
        )
    names = evidence.column_names(block)
    if long := maps.of_long_table(block, names):
        return _of_long_table(block, names, long)
    down, across = (
        max(found, key=lambda own: own.points, default=None)
        for found in (evidence.in_columns(block, names), evidence.in_rows(block))
    )
    band_axis = _decided(block, down, across) if told is None else told
    axis, other = (down, across) if band_axis == 0 else (across, down)
    rows, columns = (_by_columns if band_axis == 0 else _by_rows)(block, names, axis, other)
    wavelengths, units = _wavelengths(block, axis, rows, columns) if axis else (None, None)
    words = [f"a spectrum in each {'column' if band_axis == 0 else 'row'}"]
    if axis is None or wavelengths is None:
        words.append("with no wavelengths")
    elif band_axis == 0:
        words.append(f"with the wavelengths in column {axis.index + 1}")
    else:
        words.append(f"with the wavelengths in line {block.lines[axis.index] + 1}")
    may_be_map = band_axis != 0 and told is None
    if grid := maps.of_wide_table(block, names, rows, columns) if may_be_map else None:
        band_axis = 1
        words.append(f"placed by {grid.placed_by}")
    words.append(f"and values from line {block.lines[rows[0]] + 1}, column {columns[0] + 1}")
    layout = Layout(
        block.lines[rows], columns, band_axis, wavelengths, units, ", ".join(words), grid
    )
    return layout, _values(block, rows, columns)


def _of_long_table(
    block: Block, names: list[str], long: maps.LongTable
) -> tuple[Layout, np.ndarray]:
    title, columns = names[long.axis], np.array([long.values])
    words = (
        f"a value in each row, in column {long.values + 1}, with its wavelength in column "
        f"{long.axis + 1}, placed by {long.grid.placed_by}"
    )
    layout = Layout(
        block.lines[long.rows],
        columns,
        1,
        long.wavelengths,
        titles.units_in(title),
        words,
        long.grid,
    )
    return layout, _values(block, long.rows, columns)


def _wavelengths(
    block: Block, axis: Candidate, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray | None, str | None]:
    """Return them with their unit, which may stand in another row of titles."""
    numbers = axis.numbers[columns if axis.band_axis else rows]
    above = [row[columns[0]] for row in block.head[: rows[0]]] if axis.band_axis else []
    units = titles.units_in(" ".join([axis.name, *above]))
    is_plain = evidence.counts(numbers) or axis.points < ENOUGH
    return (None, None) if is_plain and not units else (numbers, units)


def _decided(block: Block, down: Candidate | None, across: Candidate | None) -> int | None:
    """Return the band axis of the better candidate, or None if neither has enough evidence."""
    for_columns, for_rows = (own.points if own else 0 for own in (down, across))
    if max(for_columns, for_rows) < ENOUGH:
        return None
    is_close = min(for_columns, for_rows) >= ENOUGH and abs(for_columns - for_rows) < MARGIN
    if down and across and is_close:
        raise ReadError(
            f"In {block.path}, both column {down.index + 1} and line "
            f"{block.lines[across.index] + 1} could be the wavelengths. Pass --band-axis 0 for a "
            "spectrum in each column, or --band-axis 1 for one in each row."
        )
    return int(for_rows > for_columns)


def _by_columns(
    block: Block, names: list[str], axis: Candidate | None, other: Candidate | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of the values, if each column is a spectrum."""
    chosen = block.numeric.copy()
    if axis is None:
        rows = np.arange(_below_titles(block, other), len(block.values))
    else:
        first = int(np.isfinite(axis.numbers).argmax())
        rows = first + np.flatnonzero(np.isfinite(block.values[first:]).any(axis=1))
        mistyped = [n for n in range(block.body, first) if _has_digit(block, n, axis.index)]
        for row in [*mistyped, *rows[~np.isfinite(axis.numbers[rows])][:1]]:
            raise ReadError(
                f"Line {block.lines[row] + 1} of {block.path} has no wavelength in column "
                f"{axis.index + 1}. Fill that cell, or remove the line."
            )
        for row in range(max(block.body, 1), first):
            if not block.is_text[row, axis.index] and np.isfinite(block.values[row]).any():
                notice(
                    f"Line {block.lines[row] + 1} of {block.path.name} has no wavelength, so it "
                    "is taken for titles."
                )
        chosen[axis.index] = False
    for column in np.flatnonzero(chosen):
        own, name = block.values[rows, column], names[column]
        is_titled_as_axis = titles.names_wavelengths(name) or titles.is_label(name)
        is_axis = is_titled_as_axis and evidence.is_in_order(own[~np.isnan(own)])
        is_copy = axis is not None and np.array_equal(own, axis.numbers[rows])
        if axis and is_axis and not is_copy and name == axis.name:
            raise ReadError(
                f"In {block.path}, the columns {axis.index + 1} and {column + 1} have different "
                "wavelengths. Resample the spectra to one list of them."
            )
        is_padding = not name and np.isnan(own).all()
        if is_axis or is_copy or is_padding or evidence.counts(own) or titles.describes_bands(name):
            chosen[column] = False
    return rows, _some(block, chosen)


def _by_rows(
    block: Block, names: list[str], axis: Candidate | None, other: Candidate | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of the values, if each row is a spectrum."""
    rows = np.arange(_below_titles(block, axis), len(block.values))
    chosen = block.numeric & [not titles.is_label(name) for name in names]
    if other is not None:
        chosen[other.index] = False
    if axis is not None:
        is_band = np.isfinite(axis.numbers)
        # Untitled numbers at the very left are an index, or a map's two positions.
        leading = int(np.cumprod(block.numeric[:2]).sum())
        unused = np.flatnonzero(
            chosen & ~is_band & np.isfinite(block.values[rows[0] :]).any(axis=0)
        )
        if left := [names[n] or f"column {n + 1}" for n in unused if names[n] or n >= leading]:
            notice(
                f"These columns of {block.path.name} have no wavelength, and stay as they are: "
                f"{some_of(left)}."
            )
        chosen = is_band
    return rows, _some(block, chosen)


def _has_digit(block: Block, row: int, column: int) -> bool:
    """Whether a cell below the first row of titles is text that was meant for a number."""
    is_text = 0 < row < len(block.head) and block.is_text[row, column]
    return bool(is_text and re.search(r"\d\d|^\d", block.head[row][column]))


def _below_titles(block: Block, axis: Candidate | None) -> int:
    """Return the first row of values. Units, widths or the name of an index may precede it."""
    first = max(block.body, axis.index + 1 if axis else 0)
    for row in range(first, min(len(block.head), len(block.values) - 1)):
        cells, is_text = block.head[row], block.is_text[row]
        label = next((cell for cell, own in zip(cells, is_text, strict=True) if own), "")
        has_words = 2 * np.count_nonzero(is_text & block.numeric) > block.numeric.sum()
        names_index = titles.is_label(label) and np.isnan(block.values[row]).all()
        is_list = titles.describes_bands(label) or (
            titles.is_spectral(label) and evidence.is_in_order(block.values[row, block.numeric][1:])
        )
        if not (has_words or names_index or is_list):
            break
        first = row + 1
    return first


def _some(block: Block, chosen: np.ndarray) -> np.ndarray:
    if not chosen.any():
        raise ReadError(f"{block.path} has only labels and wavelengths. Add the spectra.")
    return np.flatnonzero(chosen)


def _values(block: Block, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if (is_text := block.is_text[np.ix_(rows, columns)]).any():
        row, column = np.unravel_index(is_text.argmax(), is_text.shape)
        raise ReadError(
            f"{block.path} has text among its numbers, in line {block.lines[rows[row]] + 1}, "
            f"column {columns[column] + 1}. Correct that cell, or leave it empty."
        )
    return block.values[np.ix_(rows, columns)]
