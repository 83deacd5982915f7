"""Text as people save and type it, and numbers as they like to read them."""

import codecs
import math
import re
from collections.abc import Iterable
from typing import Any

from ldmm.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNITS = "KMGTP"


def likely_encodings(start: bytes) -> list[str]:
    """Return those to try in turn on a file with these first bytes. The last never fails."""
    encodings = [name for mark, name in _MARKS if start.startswith(mark)]
    if b"\0" in start[:2]:
        encodings.append("utf-16-le" if start[0] else "utf-16-be")
    return [*encodings, "utf-8", "cp1252", "latin-1"]


def decode(raw: bytes) -> str:
    """Decode UTF-8, -16 or -32, else Windows-1252 or Latin-1; end every line with a newline."""
    for encoding in likely_encodings(raw):
        try:
            text = raw.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\0\x1a"))


def parse_number(text: str) -> float:
    """Read `0.05`, `5e-2` or `5%`."""
    text = text.strip()
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def parse_size(text: str) -> int:
    """Read `1G`, `1.5 GiB` or `800MB` as bytes. Units are powers of 1024."""
    match = re.fullmatch(rf"\s*(\d{{1,18}}\.?\d*|\.\d+)\s*(?:([{_UNITS}])I?)?B?\s*", text.upper())
    if not match:
        raise InputError(f"{text!r} is not a memory size. Write it as 800M, 1G or 1.5G.")
    return int(float(match[1]) * 1024 ** (_UNITS.index(match[2]) + 1 if match[2] else 0))


def size_text(size: float) -> str:
    power = min(int(math.log(max(size, 1), 1024)), len(_UNITS))
    return f"{size / 1024**power:.1f} {_UNITS[power - 1]}iB" if power else f"{size:.0f} bytes"


def shape_text(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape))


def spreadsheet_safe(text: str) -> str:
    """Keep a cell's text from being taken for a formula."""
    is_number = re.fullmatch(r"[+-][\d.]+(e[+-]?\d+)?", text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number else text


def as_lines(facts: dict[str, str]) -> list[str]:
    return [f"{key:<20}{text}" for key, text in facts.items()]


def some_of(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def band_list(indices: Iterable[int]) -> str:
    """Name bands for people, counted from 1: [0, 1, 2, 7] is `1-3, 8`."""
    runs: list[list[int]] = []
    for number in sorted(int(index) + 1 for index in indices):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def exact_number(text: str) -> Any:
    """Return the number in `text`, as an int if it is whole, or None."""
    try:
        number = int(text) if text.lstrip("+-").isdigit() else float(text)
    except ValueError:
        return None
    is_whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**53
    return int(number) if is_whole else number
