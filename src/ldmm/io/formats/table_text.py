"""The cells of a text table, in the dialects that spreadsheets and instruments save."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ldmm.errors import ReadError

_DELIMITERS = "\t", ";", ",", "|", " "
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_MISSING = re.compile(r"|-?nan|n/?a|null|none|[-?]|#[A-Z/0!?]+", re.IGNORECASE)
_SPACES = re.compile(r"(?<=\d)[\u00a0\u202f'’](?=\d{3})")  # between thousands
_SOME_LINES = 30


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    decimal: str = "."

    @classmethod
    def of(cls, text: str, path: Path) -> "Dialect":
        """Take the delimiter that turns most of the last lines into numbers."""
        lines = "\n".join(text.rstrip().rsplit("\n", _SOME_LINES)[-_SOME_LINES:])

        def score(dialect: Dialect) -> float:
            cells = [cell for row in dialect.rows(lines) if len(row) > 1 for cell in row]
            numbers = [dialect.number(cell) for cell in cells if cell.strip()]
            return sum(number is not None for number in numbers) / max(len(numbers), 1)

        told = re.match(r'"?sep=(.)', text)
        options = [cls(own, mark) for own in (told[1] if told else _DELIMITERS) for mark in ".,"]
        best = max(options, key=score)
        cells = [cell.strip() for row in best.rows(lines) for cell in row]
        commas = [cell for cell in cells if re.fullmatch(r"[-+]?\d+,\d+", cell)]
        if commas and all(map(_GROUPED.fullmatch, commas)) and not re.search(r"\d\.\d", lines):
            if best.delimiter == ";":
                return cls(";", ",")
            raise ReadError(
                f"In {path}, the comma in {commas[0]} could mark decimals or thousands. "
                "Save the table with no separator between thousands, and with decimal points."
            )
        return best

    def rows(self, text: str) -> Iterator[list[str]]:
        is_spaced = self.delimiter == " "
        lines = (
            re.sub(r"[ \t]+", " ", line.strip()) if is_spaced else line
            for line in io.StringIO(text)
        )
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def number(self, cell: str) -> float | None:
        """Return NaN for an empty cell or a spreadsheet's error, and None for text."""
        text = unicodedata.normalize("NFKC", _SPACES.sub("", cell)).strip().replace("−", "-")
        if self.decimal == ",":
            text = text.translate({44: ".", 46: ","})
        if _GROUPED.fullmatch(text) and (self.decimal == "." or "." in text):
            text = text.replace(",", "")
        if _NUMBER.fullmatch(text):
            return float(text)
        return np.nan if _MISSING.fullmatch(text) else None

    def numbers(self, row: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return a row's numbers, NaN for the other cells, and a mask of those that hold text."""
        if self.decimal == "." and "_" not in "".join(row):
            try:
                return np.array(row, float), np.zeros(len(row), bool)
            except ValueError:
                pass
        found = [self.number(cell) for cell in row]
        return np.array(found, float), np.array([number is None for number in found])

    def text(self, number: np.generic) -> str:
        return "" if number != number else str(number).replace(".", self.decimal)
