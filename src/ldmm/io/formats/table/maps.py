"""Tables whose rows say where they belong: a spectrum, or a single value, beside its X and Y."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldmm.errors import ReadError
from ldmm.io.formats.table import evidence, titles
from ldmm.io.formats.table.block import Block

_LEAST_FILLED = 0.25  # of a grid's places; fewer points are scattered, and are taken as a list
_JITTER = 0.2  # of a step, by which a stage may miss its place
_FEWEST_BANDS = 5  # in a table that does not title its wavelengths


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]  # (rows, columns, bands), or (spectra, bands)
    slots: np.ndarray  # where each line's first value goes, in that array when it is flat
    placed_by: str

    def filled(self, values: np.ndarray) -> np.ndarray:
        cube = np.full(self.shape, np.nan)
        cube.reshape(-1, values.shape[1])[self.slots // values.shape[1]] = values
        return cube


def of_wide_table(
    block: Block, names: list[str], rows: np.ndarray, columns: np.ndarray
) -> Grid | None:
    """Return the map of a table with a spectrum to a row, if two other columns make a grid."""
    labels = np.setdiff1d(np.flatnonzero(block.numeric), columns).tolist()
    found = _pixels(block, names, rows, labels)
    if found is None or len(np.unique(found[1])) < len(rows):
        return None
    shape, pixels, placed_by = found
    return Grid((*shape, len(columns)), pixels * len(columns), placed_by)


class LongTable(NamedTuple):
    rows: np.ndarray
    axis: int  # the column of the wavelengths
    values: int
    wavelengths: np.ndarray
    grid: Grid


def of_long_table(block: Block, names: list[str]) -> LongTable | None:
    """Return how a table with a row to each value is arranged, or None for any other table."""
    numeric = np.flatnonzero(block.numeric).tolist()
    named = [n for n in numeric if titles.names_wavelengths(names[n])]
    is_bare = not any(names) and len(numeric) in (3, 4)
    if not (is_bare or 0 < len(named) < len(numeric) < 10):
        return None
    axis = numeric[-2] if is_bare else named[0]
    rows = block.body + np.flatnonzero(np.isfinite(block.values[block.body :, axis]))
    wavelengths, bands = _in_order_of_appearance(block.values[rows, axis])
    if 2 * len(wavelengths) > len(rows) and evidence.is_in_order(block.values[rows, axis]):
        return None
    if is_bare and (len(wavelengths) < _FEWEST_BANDS or not evidence.is_in_order(wavelengths)):
        return None
    others = [n for n in numeric if n not in named and n != axis]
    values = numeric[-1:] if is_bare else [n for n in others if not titles.is_label(names[n])]
    keys = [n for n in others if n not in values and len(np.unique(block.values[rows, n])) > 1]
    is_unplaced = ~np.isfinite(block.values[:, keys][rows]).all(axis=1)
    if is_unplaced.any() and not is_bare:
        raise ReadError(
            f"Line {block.lines[rows[is_unplaced.argmax()]] + 1} of {block.path} has no number for "
            "its place. Fill that cell, or remove the line."
        )
    # An index that only numbers the rows says nothing of their places.
    keys = [n for n in keys if not evidence.counts(block.values[rows, n])]
    found = _pixels(block, names, rows, keys) or _spectra(block, names, rows, keys)
    if found and len(values) == 1:
        shape, slots = (*found[0], len(wavelengths)), found[1] * len(wavelengths) + bands
        has_repeats = len(np.unique(slots)) < len(rows)
        fewest_rows = max(_LEAST_FILLED * math.prod(shape), 2 * len(wavelengths))
        if not has_repeats and len(rows) >= fewest_rows:
            return LongTable(rows, axis, values[0], wavelengths, Grid(shape, slots, found[2]))
    if is_bare or (len(wavelengths) > 0.9 * len(rows) and not keys):
        return None
    if len(wavelengths) == len(rows) and len(values) > 1:  # a table of columns, out of order
        return None
    raise ReadError(
        f"In {block.path} the column {names[axis]!r} repeats, so the table seems to have a row to "
        "each value. That is read only with one column of values, and numbers for their places, "
        "such as X and Y. Otherwise pivot it: a spectrum to a row."
    )


def _in_order_of_appearance(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values, and each value's place among them."""
    distinct, firsts, places = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    if not evidence.is_in_order(distinct[order]):  # the rows are shuffled
        return distinct, places
    return distinct[order], np.argsort(order)[places]


def _pixels(
    block: Block, names: list[str], rows: np.ndarray, labels: list[int]
) -> tuple[tuple[int, ...], np.ndarray, str] | None:
    """Return the shape of a map, each row's pixel in it, and the columns that say so."""
    x, y = (
        next((n for n in labels if is_it(names[n])), None) for is_it in (titles.is_x, titles.is_y)
    )
    if len(labels) == 2 and not any(names[n] for n in labels):  # the slower one gives the rows
        y, x = sorted(labels, key=lambda n: np.count_nonzero(np.diff(block.values[rows, n])))
    if x is None or y is None or not np.isfinite(block.values[:, [x, y]][rows]).all():
        return None
    across, down = (_steps(block.values[rows, n]) for n in (x, y))
    shape = int(down.max()) + 1, int(across.max()) + 1
    pixels = down * shape[1] + across
    # The points of a diagonal line scan are as many as the longer side, and are no map.
    fewest_pixels = max(_LEAST_FILLED * math.prod(shape), max(shape) + 1)
    if min(shape) < 2 or len(np.unique(pixels)) < fewest_pixels:
        return None
    return shape, pixels, f"{_listed(names, [x, y])} on a map of {shape[0]} × {shape[1]}"


def _spectra(
    block: Block, names: list[str], rows: np.ndarray, keys: list[int]
) -> tuple[tuple[int, ...], np.ndarray, str] | None:
    """Return a list's length, each row's spectrum in it, and the columns that say so, in words."""
    if not keys:
        return None
    _, firsts, places = np.unique(
        block.values[:, keys][rows], return_index=True, return_inverse=True, axis=0
    )
    spectra = np.argsort(np.argsort(firsts))[places.ravel()]
    return (len(firsts),), spectra, f"{_listed(names, keys)} in a list"


def _listed(names: list[str], columns: list[int]) -> str:
    return " and ".join(names[n] or f"column {n + 1}" for n in columns)


def _steps(positions: np.ndarray) -> np.ndarray:
    """Return each position's number along an axis. A line that has no row keeps its place."""
    distinct, places = np.unique(positions, return_inverse=True)
    if len(distinct) < 2:
        return places
    gaps = np.diff(distinct)
    steps = gaps / np.median(gaps[gaps > _JITTER / 2 * gaps.max()])
    is_even = np.all(np.abs(steps - np.rint(steps)) < _JITTER) and steps.max() < 1e6
    return np.r_[0, np.cumsum(np.rint(steps).astype(int))][places] if is_even else places
