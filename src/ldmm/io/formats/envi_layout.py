"""How an ENVI header says that the voxels lie in the data file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.errors import ReadError, notice
from ldmm.io.formats import envi_header
from ldmm.io.source import Shape
from ldmm.text import exact_number

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
BAND_AXES = {"bsq": 0, "bil": 1, "bip": 2}
FRAME_KEYS = ("major frame offsets", "minor frame offsets")


@dataclass(frozen=True)
class Layout:
    shape: Shape
    dtype: np.dtype
    interleave: str
    offset: int
    padding: tuple[int, int]  # bytes before and after each line

    @property
    def size(self) -> int:
        return (
            self.offset
            + math.prod(self.shape) * self.dtype.itemsize
            + self.shape[0] * sum(self.padding)
        )

    @classmethod
    def take(cls, fields: dict[str, str], path: Path) -> "Layout":
        """Remove the layout's keys from the fields."""

        def take(key: str, allowed: Any, expected: str, default: str | None = None) -> Any:
            text = envi_header.scalar(fields.pop(key, "")).lower()
            if not text and default is not None:
                notice(f"{path.name} gives no '{key}'; assuming {default}.")
                text = default.split()[0]
            value = exact_number(text) if text[:1].isdigit() or text[:1] == "+" else text
            if not (isinstance(value, int | str) and allowed(value)):
                found = f"has '{key} = {text}'" if text else f"gives no '{key}'"
                raise ReadError(f"{path} {found}. Set it to {expected}.")
            return value

        rows, columns, bands = (
            take(key, lambda n: isinstance(n, int) and n > 0, "a whole number above 0")
            for key in ("lines", "samples", "bands")
        )
        code = take("data type", TYPES.__contains__, f"a real type, one of {list(TYPES)}")
        order = take("byte order", (0, 1).__contains__, "0 or 1", "0 (little-endian)")
        offset = take("header offset", lambda n: isinstance(n, int), "a number of bytes", "0")
        interleave = take(
            "interleave", BAND_AXES.__contains__, "bsq, bil or bip", "bsq" if bands == 1 else None
        )
        if envi_header.scalar(fields.pop("file compression", "0")) not in ("0", ""):
            raise ReadError(f"{path} describes a compressed file. Export it uncompressed.")
        major, minor = (
            [int(n) for n in re.findall(r"-?\d+", fields.pop(key, ""))] or [0, 0]
            for key in FRAME_KEYS
        )
        if any(minor) or len(major) != 2 or min(major) < 0 or (any(major) and interleave == "bsq"):
            raise ReadError(
                f"{path} has frame offsets that cannot be read: only two major ones, in a bil or "
                "bip file, can. Export it without them."
            )
        dtype = np.dtype("<>"[order] + TYPES[code])
        return cls((rows, columns, bands), dtype, interleave, offset, (major[0], major[1]))
