"""The cells of a text table, in the dialects that spreadsheets and instruments save."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ldmm.errors import ReadError

_DELIMITERS = "\t", ";", ",", "|", " "
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_MISSING = re.compile(r"|-?nan|n/?a|null|none|[-?]|#[A-Z/0!?]+", re.IGNORECASE)
_LONGEST = 2000  # characters of a line that tell its dialect
_SPACES = re.compile(r"(?<=\d)[\u00a0\u202f'’](?=\d{3})")  # between thousands


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    decimal: str = "."

    @classmethod
    def of(cls, some_lines: list[str], path: Path) -> "Dialect":
        """Take the delimiter that turns most of these lines into numbers."""
        lines = [line[:_LONGEST] for line in some_lines]

        def score(dialect: Dialect) -> float:
            cells = (cell for row in dialect.rows(lines) if len(row) > 1 for cell in row)
            are_numbers = [dialect.number(cell) is not None for cell in cells if cell.strip()]
            return sum(are_numbers) / max(len(are_numbers), 1)

        told = re.match(r'"?sep=(.)', "".join(lines[:1]))
        options = [cls(own, mark) for own in (told[1] if told else _DELIMITERS) for mark in ".,"]
        best = max(options, key=score)
        cells = (cell.strip() for row in best.rows(lines) for cell in row)
        commas = [cell for cell in cells if re.fullmatch(r"[-+]?\d+,\d+", cell)]
        if (
            commas
            and all(map(_GROUPED.fullmatch, commas))
            and not re.search(r"\d\.\d", "".join(lines))
        ):
            if best.delimiter == ";":
                return cls(";", ",")
            raise ReadError(
                f"In {path}, the comma in {commas[0]} could mark decimals or thousands. "
                "Save the table with no separator between thousands, and with decimal points."
            )
        return best

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        if self.delimiter == " ":
            lines = (re.sub(r"[ \t]+", " ", line.strip()) for line in lines)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def number(self, cell: str) -> float | None:
        """Return NaN for an empty cell or a spreadsheet's error, and None for text."""
        if "_" not in cell and (self.decimal == "." or "." not in cell):
            with suppress(ValueError):  # most cells are this plain
                return float(cell.replace(self.decimal, "."))
        text = unicodedata.normalize("NFKC", _SPACES.sub("", cell)).strip().replace("−", "-")
        if self.decimal == ",":
            text = text.translate({44: ".", 46: ","})
        if _GROUPED.fullmatch(text) and (self.decimal == "." or "." in text):
            text = text.replace(",", "")
        if _NUMBER.fullmatch(text):
            return float(text)
        return np.nan if _MISSING.fullmatch(text) else None

    def numbers(self, row: list[str]) -> tuple[list[float], list[bool]]:
        """Return a row's numbers, NaN for the other cells, and which hold text: [] if none does."""
        if self.decimal == "." and "_" not in "".join(row):
            try:
                return [*map(float, row)], []
            except ValueError:
                pass
        found = [self.number(cell) for cell in row]
        is_text = [number is None for number in found] if None in found else []
        return [math.nan if number is None else number for number in found], is_text

    def text(self, number: np.generic) -> str:
        return "" if number != number else str(number).replace(".", self.decimal)
