"""Find a table's block of numbers, with the rows of titles above it, among any other lines."""

import re
from array import array
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ldmm.errors import ReadError
from ldmm.io.formats.table.dialect import Dialect
from ldmm.io.formats.table.text import Text, too_large

MOST_TITLES = 8  # rows of text above the numbers, and again rows of numbers among them
_BYTES_PER_CELL, _BYTES_PER_ROW = 19, 80  # at the peak, while the layout is worked out
_BYTES_PER_TITLED_COLUMN = 1000  # for the first rows, which are kept as text
# As a row's first cell. A spreadsheet's error, such as #N/A, is no comment.
_REMARK = re.compile(r"\s*(%|#(?![A-Z/0!?]+$)|(?i:(grand )?total|sum)\W*$)")


@dataclass(frozen=True)
class Block:
    path: Path
    lines: np.ndarray  # (rows,): each row's place in the text, from 0
    values: np.ndarray  # (rows, columns), NaN where a cell has no number
    is_text: np.ndarray
    head: list[list[str]]  # the cells of the first rows
    body: int  # the first row that has numbers. It may still be one of titles.

    @classmethod
    def of(
        cls, text: Text, dialect: Dialect, widths: tuple[int, int], path: Path, room: float
    ) -> "Block":
        width, least = widths
        for_numbers = room - len(text.packed) - _BYTES_PER_TITLED_COLUMN * width
        most_rows = for_numbers / (_BYTES_PER_CELL * width + _BYTES_PER_ROW)
        above: deque[tuple[int, list[str]]] = deque(maxlen=2 * MOST_TITLES)
        lines, values, texts = array("q"), array("d"), bytearray()
        head: list[list[str]] = []
        end, stray, no_text = 0, None, bytes(width)
        for number, row in enumerate(dialect.rows(text.lines())):
            numbers, is_text = dialect.numbers(row)
            fits = len(row) == width or (len(row) >= least and not "".join(row[width:]).strip())
            is_remark = any(is_text[:1]) and _REMARK.match(row[0])
            has_numbers = not is_remark and _has_numbers(numbers, is_text)
            if not (lines or (has_numbers and fits)):
                above.append((number, row))
            elif fits and not is_remark:
                if stray is not None and has_numbers:
                    raise _broken(path, stray, width)
                lines.append(number)
                values.extend((numbers + [np.nan] * (width - len(row)))[:width])
                texts += bytes(is_text).ljust(width, b"\0")[:width] if is_text else no_text
                head += [(row + [""] * width)[:width]] if len(head) < MOST_TITLES else []
                # What follows the last numbers is a footer, but for an empty spectrum's label.
                if has_numbers or (stray is None and 0 < _filled(row) <= 1 < width - 1):
                    end = len(lines)
                if len(lines) > most_rows:
                    raise too_large(path, room)
            elif has_numbers:
                raise _broken(path, number, width)
            elif stray is None and not is_remark and "".join(row).strip():
                stray = number
        body = np.frombuffer(values).reshape(-1, width)[:end]
        in_body = np.frombuffer(texts, bool).reshape(-1, width)[:end]
        titles = _title_rows(above, np.asarray((np.isfinite(body) | in_body).any(axis=0)), dialect)
        parsed = [dialect.numbers(row) for row in titles.values()]
        return cls(
            path,
            np.r_[np.array([*titles], int), np.frombuffer(lines, np.int64)[:end]],
            np.vstack([*(numbers for numbers, _ in parsed), body]),
            np.vstack([*(is_text or [False] * width for _, is_text in parsed), in_body]),
            [[cell.strip("#% \t") for cell in row] for row in [*titles.values(), *head[:end]]],
            len(titles),
        )

    @cached_property
    def numeric(self) -> np.ndarray:
        """Return which columns are of numbers. Spreadsheets pad their rows with empty cells."""
        in_use = np.isfinite(self.values).any(axis=0) | self.is_text.any(axis=0)
        is_within = np.arange(len(in_use)) <= np.flatnonzero(in_use)[-1]
        return is_within & (self.is_text[self.body :].mean(axis=0) <= 0.5)


def _has_numbers(numbers: list[float], is_text: list[bool]) -> bool:
    if not is_text and len(numbers) > 1 and numbers[0] == numbers[0] and numbers[1] == numbers[1]:
        return True
    return sum(number == number for number in numbers) > max(sum(is_text) - 1, 1)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _broken(path: Path, line: int, width: int) -> ReadError:
    return ReadError(
        f"Line {line + 1} of {path} is no row of {width} cells with numbers, as the others are. "
        "Correct it, or remove it."
    )


def usual_widths(dialect: Dialect, lines: list[str], path: Path) -> tuple[int, int]:
    """Return the usual count of cells in a row of numbers, with and without empty last ones."""
    counts, used = Counter[int](), dict[int, int]()
    for row in dialect.rows(lines):
        if _has_numbers(*dialect.numbers(row)) and not _REMARK.match(row[0]):
            last = max(n for n, cell in enumerate(row, 1) if cell.strip())
            counts[len(row)] += len(row)
            used[len(row)] = max(used.get(len(row), 0), last)
    if not counts:
        raise ReadError(f"{path} holds no table of numbers. Give a spectrum to a row or a column.")
    ((width, _),) = counts.most_common(1)
    return width, used[width]


def _title_rows(
    above: Iterable[tuple[int, list[str]]], in_use: np.ndarray, dialect: Dialect
) -> dict[int, list[str]]:
    """Return the last rows above the numbers that have a title to most columns, by their lines."""
    found: dict[int, list[str]] = {}
    width, used = len(in_use), int(np.flatnonzero(in_use)[-1]) + 1
    for number, row in reversed([*above]):
        titles = _aligned(row, width, used, dialect)
        if titles and 2 * _filled(titles) >= used and len(found) < MOST_TITLES:
            found[number] = titles
        elif found and not (titles and _filled(titles)):
            break
    return dict(reversed(found.items()))


def _aligned(row: list[str], width: int, used: int, dialect: Dialect) -> list[str] | None:
    """Return a cell to each column, if the row can be matched to them."""
    row = row[1:] if row[:1] == ["#"] and len(row) != width else row
    if dialect.delimiter == " " and len(row) > width:  # a title's unit has been split from it
        row = re.split(r"\0(?![(\[])", "\0".join(row))
        row = [cell.replace("\0", " ") for cell in row]
    if len(row) > width and _filled(row) == used:  # WiRE sets its titles two tabs apart
        row = [cell for cell in row if cell.strip()]
    lacking = used - len(row)
    # R has no title for its row names, nor have some instruments for a map's two positions.
    if lacking == 1 or (lacking == 2 and len(row) > 2 and not any(dialect.numbers(row)[1])):
        row = [""] * lacking + row
    if len(row) < used or _filled(row[width:]):
        return None
    return (row + [""] * width)[:width]
