"""The rows and columns of a table that could be its wavelengths, each with the evidence for it.

Evidence is in points, roughly bits. No one sign decides: a first column that rises may be an
index, and "Wavelength" in the corner may name its row or its column.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ldmm.io.formats.table import titles
from ldmm.io.formats.table.block import Block

NAMED = 6  # its title is that of a spectral axis
BELOW_TITLE = 2  # by custom, a title in the corner names its column rather than its row
LABELLED = 3  # its row has titles such as "id" for the other columns
ONLY_COUNTS = 1  # 1, 2, 3 may number bands or spectra
IN_ORDER = 4  # at most: a point for each doubling of its length
SMOOTH = 2  # its steps are even, or change slowly
USUAL_VALUES = 2  # as for nm, Å and cm⁻¹; against it if they start at zero or are huge
ANOTHER_WORD = -4  # its numbers follow a word of another meaning, as in "Sample 101"
TITLED_X = -5  # a position, or the horizontal axis of a plot

_SHORTEST = 5  # fewer numbers may rise by chance
_MOST_OVERLAPS = 4  # of detectors, at which the wavelengths step back
_COMPARED = 50  # other lines


@dataclass(frozen=True)
class Candidate:
    band_axis: int  # 0 for a column, whose table has a spectrum in each other column
    index: int  # of its row or column
    numbers: np.ndarray  # NaN outside the spectra
    name: str
    points: float


def column_names(block: Block) -> list[str]:
    """Return each column's titles, joined: one row may have its name, and the next its unit."""
    above = np.cumsum(np.isfinite(block.values[block.body : len(block.head)]), axis=0) == 0
    is_title = np.r_[np.ones((block.body, above.shape[1]), bool), above]
    is_title[block.body + 1 :] &= block.numeric
    words = np.where(is_title & block.is_text[: len(block.head)], np.array(block.head, object), "")
    return [" ".join(filter(None, column)) for column in words.T]


def in_columns(block: Block, names: list[str]) -> Iterator[Candidate]:
    columns = np.flatnonzero(block.numeric)
    named = [n for n in columns if titles.names_wavelengths(names[n])]
    for column in dict.fromkeys([*named[:_COMPARED], *columns[:3]]):
        numbers = _without_corner(block.values[:, column])
        numbers[: block.body] = np.nan
        name, own = names[column], numbers[np.isfinite(numbers)]
        others = block.values[np.isfinite(numbers)][:2000, columns[columns > column][:_COMPARED]].T
        points = _shape_points(own[:2000], others)
        if column in named and len(own) > 1 and (points is not None or len(named) == 1):
            points = (points or 0) + NAMED + BELOW_TITLE
        elif points is not None and titles.is_label(name):
            points = points + TITLED_X if titles.is_x(name) else 0
        if points is not None:
            yield Candidate(0, int(column), numbers, name, points)


def in_rows(block: Block) -> Iterator[Candidate]:
    is_at_top = True
    for row, cells in enumerate(block.head[: len(block.values) - 1]):
        numbers = _without_corner(block.values[row])
        words = [cell for cell, is_text in zip(cells, block.is_text[row], strict=True) if is_text]
        labels = words
        if row < block.body and np.isfinite(numbers).sum() < len(words):
            numbers = np.array([titles.number_in(cell) for cell in cells])
            labels = [cell for cell, n in zip(cells, numbers, strict=True) if cell and n != n]
        numbers[~block.numeric] = np.nan
        own = numbers[np.isfinite(numbers)]
        if len(own) < 2 or 2 * len(own) < block.numeric.sum():
            continue
        around = [re.sub(r"[\d.,\s]+", " ", word).strip() for word in words if word not in labels]
        is_named = any(map(titles.is_spectral, [*labels[:1], *around[:1]]))
        is_labelled = row <= block.body and not around and any(map(titles.is_label, labels))
        others = block.values[max(row + 1, block.body) :][:_COMPARED, np.isfinite(numbers)]
        points = _shape_points(own, others) if is_at_top or is_named else None
        if is_named or is_labelled:
            points = (points or 0) + (NAMED if is_named else LABELLED)
        if points is not None:
            if around and not is_named and not titles.may_prefix_bands(around[0]):
                points += ANOTHER_WORD
            yield Candidate(1, row, numbers, " ".join([*labels[:1], *around[:1]]), points)
        is_at_top &= row < block.body or counts(own)


def counts(numbers: np.ndarray) -> bool:
    """Whether they run 0, 1, 2 or 1, 2, 3, as an index does."""
    return bool(len(numbers) > 2 and numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1))


def is_in_order(numbers: np.ndarray) -> bool:
    """Whether they rise or fall throughout, but for a few steps back."""
    if len(numbers) < 2:
        return False
    steps = np.diff(numbers)
    back = min(np.count_nonzero(steps <= 0), np.count_nonzero(steps >= 0))
    return bool(back <= min(len(numbers) // 10, _MOST_OVERLAPS))


def _is_smooth(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    is_even = np.abs(np.diff(steps)) <= 0.05 * np.abs(steps[1:])
    return len(numbers) >= _SHORTEST and bool(np.mean(is_even & (steps[1:] != 0)) > 0.7)


def _without_corner(line: np.ndarray) -> np.ndarray:
    """Return the line with NaN for leading zeros that only pad the corner where two axes meet."""
    line, zeros = line.copy(), int(np.argmax(line[:4] != 0))
    rest = line[zeros:][np.isfinite(line[zeros:])]
    if zeros and _is_smooth(rest) and abs(rest[0]) > 3 * abs(rest[1] - rest[0]):
        line[:zeros] = np.nan
    return line


def _shape_points(own: np.ndarray, others: np.ndarray) -> float | None:
    """Score numbers as wavelengths by order, steps and size. None if they may be a spectrum."""
    if counts(own):
        return ONLY_COUNTS
    if len(own) < _SHORTEST or not is_in_order(own):
        return None
    lines = [line[np.isfinite(line)] for line in others]
    ordered = [line for line in lines if is_in_order(line)]
    # Where the others are in order too, only even steps set it apart. So does lying beyond them.
    is_even = np.allclose(np.diff(own), own[1] - own[0], rtol=0.01)
    is_smooth = is_even or (_is_smooth(own) and 2 * sum(map(_is_smooth, lines)) <= len(lines))
    values = np.concatenate([*lines, []])
    is_among = bool(len(values)) and values.min() <= own.min() and own.max() <= 2 * values.max()
    if not is_smooth and (2 * len(ordered) > len(lines) or (is_among and len(own) < 2 * _SHORTEST)):
        return None
    usual = (own.min() >= 100 and own.max() <= 30_000) - int(own[0] == 0 or own.min() > 1e6)
    return min(math.log2(len(own)), IN_ORDER) + SMOOTH * is_smooth + USUAL_VALUES * usual
