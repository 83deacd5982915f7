"""Which cells of a table are its spectra, which way they run, and where the wavelengths are."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from ldmm.errors import ReadError, notice
from ldmm.io import band_axis
from ldmm.io.formats.table_text import Dialect
from ldmm.text import some_of

_LABELS = re.compile(
    r"#?\s*([xyz]|id|index|no\.?|label|class|target|name|sample|spectrum|row|col(umn)?|time|t|"
    r"position|distance|depth|lat(itude)?|lon(gitude)?|unnamed: \d+)\s*([(\[_].*)?",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"\s*(%|#(?![A-Z/0!?]+$)|(?i:(grand )?total|sum)\W*$)"
)  # as a row's first cell
_UNITS = re.compile(r"\b(nm|[uµμ]m|k?eV|[GT]Hz|cm\^?-1|1/cm)\b|cm⁻¹|Å|(?<=\d)nm")
_SHORTEST_AXIS = 5  # fewer numbers may rise by chance


@dataclass(frozen=True)
class Layout:
    lines: list[int]  # the rows of the text that hold values
    columns: list[int]
    band_axis: int | None  # None if nothing tells
    wavelengths: np.ndarray | None
    units: str | None


def analyse(text: str, dialect: Dialect, path: Path, axis: int | None) -> tuple[Layout, np.ndarray]:
    """Return the layout and its values. The band `axis` may be known."""
    body = _Body.of(text, dialect, path)
    axis = body.band_axis() if axis is None else axis
    columns = body.columns_of_values(axis)
    if (odd := np.argwhere(body.is_text[:, columns])).size:
        raise ReadError(
            f"{path} has text among its numbers, in line {body.lines[odd[0, 0]] + 1}, column "
            f"{columns[odd[0, 1]] + 1}. Correct that cell, or leave it empty."
        )
    if axis == 0:
        listed, titles = body.down if body.runs_down else None, [body.titles[body.first]]
    else:
        listed = body.across[columns] if body.runs_across else None
        titles = [body.titles[column] for column in columns]
    units = found[0] if (found := _UNITS.search(" ".join(titles))) else None
    wavelengths = None if listed is None or (_counts(listed) and not units) else listed
    return Layout(body.lines, columns, axis, wavelengths, units), body.values[:, columns]


@dataclass(frozen=True)
class _Body:
    """The block of numbers. An axis may run `across` its titles, or `down` its `first` column."""

    path: Path
    lines: list[int]
    values: np.ndarray  # (lines, columns)
    is_text: np.ndarray
    titles: list[str]
    across: np.ndarray  # (columns,): the number in each title
    has_numbers: np.ndarray  # (columns,)

    @classmethod
    def of(cls, text: str, dialect: Dialect, path: Path) -> "_Body":
        lines, values, is_text, titles = _block(text, dialect, path)
        # Spreadsheets pad their rows with empty cells.
        in_use = np.flatnonzero(np.isfinite(values).any(axis=0) | np.array(titles, bool))
        has_numbers = (is_text.mean(axis=0) <= 0.5) & (np.arange(len(titles)) <= in_use[-1])
        if not has_numbers.any():
            raise ReadError(f"{path} has no column of numbers. Save the spectra as a plain table.")
        across = np.array([_number_in(title) for title in titles])
        top, is_flagged = np.isfinite(values[0]) & has_numbers, np.isnan(values[0, 0])
        is_flagged &= np.isfinite(values[1:, 0]).all()  # an empty corner above a column of places
        is_untitled = np.isnan(across).all() and len(values) > 2
        if not (is_untitled and _is_axis(values[0, top], values[1:, top], is_flagged)):
            return cls(path, lines, values, is_text, titles, across, has_numbers)
        # The first row holds the wavelengths. A cell such as "Wavelength" names it, and no column.
        cells = zip(next(islice(dialect.rows(text), lines[0], None)), is_text[0], strict=True)
        titles = [cell.strip() if own and not _is_spectral(cell) else "" for cell, own in cells]
        return cls(path, lines[1:], values[1:], is_text[1:], titles, values[0], has_numbers)

    @cached_property
    def _spectral_titles(self) -> np.ndarray:
        return np.flatnonzero(self.has_numbers & [*map(_is_spectral, self.titles)])

    @property
    def _is_named(self) -> bool:
        return len(self._spectral_titles) == 1

    @property
    def first(self) -> int:
        return int(self._spectral_titles[0] if self._is_named else self.has_numbers.argmax())

    @property
    def down(self) -> np.ndarray:
        return self.values[:, self.first]

    @cached_property
    def runs_down(self) -> bool:
        if self._is_named and len(np.unique(self.down[np.isfinite(self.down)])) < len(self.down):
            raise ReadError(
                f"In {self.path} the column {self.titles[self.first]!r} has a gap or repeats. Fill "
                "the gap or, if the table has a row to each value, pivot it: a spectrum to a row."
            )
        return self._is_named or _is_axis(self.down, self.values[:, self.has_numbers].T[1:], False)

    @property
    def _numbers_across(self) -> np.ndarray:
        return self.across[np.isfinite(self.across) & self.has_numbers]

    @property
    def runs_across(self) -> bool:
        return len(self._numbers_across) >= _SHORTEST_AXIS and _is_monotonic(self._numbers_across)

    def band_axis(self) -> int | None:
        """Numbers that only count, or a title such as `x`, are no wavelengths."""
        if self._is_named:
            return 0
        if self.runs_across and not _counts(self._numbers_across):
            return 1
        is_place = _counts(self.down) or _LABELS.fullmatch(self.titles[self.first])
        if self.runs_down and not is_place:
            return 0
        return 1 if self.runs_across and len(self._spectral_titles) else None

    def columns_of_values(self, axis: int | None) -> list[int]:
        chosen, is_numbered = self.has_numbers.copy(), np.isfinite(self.across)
        if self.runs_down and (axis == 0 or not is_numbered[self.first]):
            chosen[self.first] = False
        if axis != 0:
            chosen &= is_numbered | [not _LABELS.fullmatch(title) for title in self.titles]
        if axis != 0 and self.runs_across:
            if left := [
                *filter(None, (self.titles[n] for n in np.flatnonzero(chosen & ~is_numbered)))
            ]:
                notice(
                    f"These columns of {self.path.name} have no wavelength, and stay as they are: "
                    f"{some_of(left)}."
                )
            chosen &= is_numbered
        return np.flatnonzero(chosen).tolist()


def _block(
    text: str, dialect: Dialect, path: Path
) -> tuple[list[int], np.ndarray, np.ndarray, list[str]]:
    """Return the lines of numbers, their values, where they have text, and the titles above."""
    parsed, above = dict[int, tuple[np.ndarray, np.ndarray]](), dict[int, list[str]]()
    for number, row in enumerate(dialect.rows(text)):
        values, is_text = dialect.numbers(row)
        is_comment = row[:1] and _REMARK.match(row[0])
        has_numbers = np.isfinite(values).sum() > max(is_text.sum() - 1, 1)
        is_gap = bool(parsed) and len(row) > 1 and is_text.sum() <= len(row) / 2
        if not is_comment and (has_numbers or is_gap):
            parsed[number] = values, is_text
        elif row:
            above[number] = row
    while parsed and not any(np.isfinite((last := parsed[max(parsed)])[0]) | last[1]):
        parsed.popitem()
    if not parsed:
        raise ReadError(f"{path} holds no table of numbers. Give a spectrum to a row or a column.")
    width = Counter(len(values) for values, _ in parsed.values()).most_common(1)[0][0]
    start = next(number for number, (values, _) in parsed.items() if len(values) == width)
    parsed = {number: entry for number, entry in parsed.items() if number >= start}
    broken = [n for n, (values, _) in parsed.items() if len(values) != width]
    broken += [
        n
        for n, row in above.items()
        if start < n < max(parsed) and row[0].strip() and not _REMARK.match(row[0])
    ]
    if broken:
        raise ReadError(
            f"Line {min(broken) + 1} of {path} is no row of {width} cells with numbers, as the "
            "others are. Correct it, or remove it."
        )
    titles = next((row for n, row in reversed(above.items()) if n < start), [])
    titles = titles[1:] if titles[:1] == ["#"] and len(titles) > width else titles
    titles = ["", *titles] if len(titles) == width - 1 else titles  # as R writes row names
    titles = [title.strip("#% \t") for title in titles] if len(titles) == width else [""] * width
    values, is_text = map(np.array, zip(*parsed.values(), strict=True))
    return list(parsed), values, is_text, titles


def _number_in(title: str) -> float:
    """Read `450.5`, `X450.5` or `450.5 nm`."""
    title = unicodedata.normalize("NFKC", title)
    found = re.fullmatch(r"[^\d-]{0,12}?(-?\d+(?:[.,]\d+)?)\D{0,6}(?:-1\)?)?", title)
    is_name = title.lower().startswith("unnamed")
    return float(found[1].replace(",", ".")) if found and not is_name else np.nan


def _is_spectral(title: str) -> bool:
    return band_axis.is_spectral(title.replace("/", " ")) or band_axis.is_spectral(
        title.lower().replace(" ", "")
    )


def _is_monotonic(values: np.ndarray) -> bool:
    return bool(np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))


def _counts(values: np.ndarray) -> bool:
    return bool(values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _is_axis(line: np.ndarray, others: np.ndarray, is_flagged: bool) -> bool:
    """Tell wavelengths from a spectrum that rises or falls throughout, as the others then do."""
    if len(line) < _SHORTEST_AXIS or not _is_monotonic(line):
        return False
    alike = [_is_monotonic(other[np.isfinite(other)]) for other in others[:50]]
    return (
        is_flagged or np.allclose(np.diff(line), line[1] - line[0]) or sum(alike) < len(alike) / 2
    )
