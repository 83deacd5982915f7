"""Which cells of a table are its spectra, which way they run, and where the wavelengths are."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ldmm.errors import ReadError
from ldmm.io import band_axis
from ldmm.io.formats.table_text import Dialect

_LABELS = re.compile(
    r"#?\s*([xyz]|id|index|no\.?|label|class|target|name|sample|spectrum|row|col(umn)?|time|t|"
    r"position|distance|depth|lat(itude)?|lon(gitude)?|unnamed: \d+)\s*([(\[_].*)?",
    re.IGNORECASE,
)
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
    lines, values, is_text, titles = _body(text, dialect, path)
    is_label = is_text.mean(axis=0) > 0.5
    is_label |= (
        np.isnan(values).all(axis=0)
        & ~np.maximum.accumulate(np.isfinite(values).any(axis=0)[::-1])[::-1]
        & [not title for title in titles]
    )
    across = np.array([_number_in(title, dialect) for title in titles])
    if not any(titles) or np.isnan(across).all():
        numbered = np.isfinite(values[0]) & ~is_label
        is_flagged = np.isnan(values[0, 0]) and np.isfinite(values[1:, 0]).all()
        if len(values) > 2 and _is_axis(values[0, numbered], values[1:, numbered], is_flagged):
            across, lines, values, is_text = values[0], lines[1:], values[1:], is_text[1:]
    if is_label.all():
        raise ReadError(f"{path} has no column of numbers. Save the spectra as a plain table.")

    first, named = int(np.argmin(is_label)), [_is_spectral(title) for title in titles]
    first = named.index(True) if sum(named) == 1 else first
    down, numbered = values[:, first], np.isfinite(across) & ~is_label
    if sum(named) == 1 and not _is_monotonic(down):
        raise ReadError(
            f"In {path} the column {titles[first]!r} repeats or is out of order, as in a table "
            "with a row to each value. Pivot it, so that each spectrum has one row or one column."
        )
    runs_down = sum(named) == 1 or _is_axis(down, values[:, ~is_label].T[1:], False)
    runs_across = numbered.sum() >= _SHORTEST_AXIS and _is_monotonic(across[numbered])
    if axis is None:
        is_place = _counts(down) or bool(_LABELS.fullmatch(titles[first]))
        if sum(named) == 1 or (
            runs_down and not is_place and not (runs_across and not _counts(across[numbered]))
        ):
            axis = 0
        elif runs_across and (not _counts(across[numbered]) or any(named)):
            axis = 1

    is_label[first] |= runs_down and (axis == 0 or not numbered[first])
    if axis != 0:
        is_label |= [
            bool(_LABELS.fullmatch(title)) and np.isnan(n)
            for title, n in zip(titles, across, strict=True)
        ]
        is_label |= runs_across & np.isnan(across)
    if (odd := np.argwhere(is_text & ~is_label)).size:
        raise ReadError(
            f"{path} has text among its numbers, in line {lines[odd[0, 0]] + 1}, column "
            f"{odd[0, 1] + 1}. Correct that cell, or leave it empty."
        )
    listed = (
        (down if runs_down else None) if axis == 0 else across[~is_label] if runs_across else None
    )
    units = _UNITS.search(titles[first] if axis == 0 else " ".join(np.array(titles)[~is_label]))
    wavelengths = None if listed is None or (_counts(listed) and not units) else listed
    columns = np.flatnonzero(~is_label).tolist()
    return Layout(lines, columns, axis, wavelengths, units and units[0]), values[:, columns]


def _body(
    text: str, dialect: Dialect, path: Path
) -> tuple[list[int], np.ndarray, np.ndarray, list[str]]:
    """Return the lines of numbers, their values, where they have text, and the titles above."""
    parsed, above = dict[int, tuple[np.ndarray, np.ndarray]](), dict[int, list[str]]()
    for number, row in enumerate(dialect.rows(text)):
        values, is_text = dialect.numbers(row)
        is_comment = row[:1] and re.match(r"\s*(%|#(?![A-Z/0!?]+$))", row[0])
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
        if start < n < max(parsed) and row[0].strip()[:1] not in ("#", "%", "")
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


def _number_in(title: str, dialect: Dialect) -> float:
    """Read `450.5`, `X450.5` or `450.5 nm`."""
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
