"""The header of a classic NetCDF file: versions 1, 2 and 5.

SciPy reads neither version 5 nor by windows, and netCDF4 would bring a second HDF5 library.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ldmm.errors import ReadError
from ldmm.io import cf, limits
from ldmm.io.named import Variable
from ldmm.io.raw import RawArray

_TYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), 1))


class _Header:
    """Reads the fields in turn. All are big-endian, and padded to four bytes."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path, self.file_size = file, path, path.stat().st_size
        version = self._bytes(4)[3]
        self._count_bytes, self._offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[version]

    def _bytes(self, count: int) -> bytes:
        if not 0 <= count <= self.file_size - self._file.tell():
            raise ReadError(f"{self._path} is damaged or cut short in its header. Copy it again.")
        return self._file.read(count + -count % 4)[:count]

    def count(self) -> int:
        return int.from_bytes(self._bytes(self._count_bytes), "big", signed=True)

    def _name(self) -> str:
        return self._bytes(self.count()).decode(errors="replace")

    def _type(self) -> np.dtype:
        return np.dtype(">" + _TYPES[int.from_bytes(self._bytes(4), "big")])

    def _length(self) -> int:
        count = self.count()
        limits.at_most(limits.MOST_ARRAYS, count, self._path, "entries", "It may be damaged.")
        return count

    def entries(self, read: Callable[[], Any]) -> dict[str, Any]:
        self._bytes(4)  # the list's tag
        return {self._name(): read() for _ in range(self._length())}

    def attributes(self) -> dict[str, Any]:
        return cf.plain_attributes(self.entries(self._attribute))

    def _attribute(self) -> Any:
        dtype = self._type()
        stored = self._bytes(self.count() * dtype.itemsize)
        return stored.rstrip(b"\0") if dtype.kind == "S" else np.frombuffer(stored, dtype)

    def variable(self) -> tuple[list[int], dict[str, Any], np.dtype, int]:
        """Return its dimensions' numbers, its attributes, its type and where it begins."""
        dimensions = [self.count() for _ in range(self._length())]
        attributes, dtype = self.attributes(), self._type()
        self.count()  # its size, which overflows for large arrays
        return dimensions, attributes, dtype, int.from_bytes(self._bytes(self._offset_bytes), "big")


def describe(path: Path) -> tuple[dict[str, Variable], dict[str, Any]]:
    """Return the variables, and the file's attributes."""
    with path.open("rb") as file:
        header = _Header(file, path)
        records, lengths = header.count(), header.entries(header.count)
        file_attributes, entries = header.attributes(), header.entries(header.variable)
    names, sizes = list(lengths), list(lengths.values())

    # A dimension of length zero is unlimited. Its variables take turns, record by record.
    in_record = {
        name: math.prod(sizes[n] for n in dimensions[1:]) * dtype.itemsize
        for name, (dimensions, _, dtype, _) in entries.items()
        if dimensions and not sizes[dimensions[0]]
    }
    stride = sum(size + -size % 4 * (len(in_record) > 1) for size in in_record.values())
    if records < 0 and stride:  # a streamed file does not say
        records = (header.file_size - min(entries[name][3] for name in in_record)) // stride

    variables = {}
    for name, (dimensions, attributes, dtype, offset) in entries.items():
        shape = tuple(sizes[n] or records for n in dimensions)
        padding = 0, stride - in_record.get(name, stride)
        variables[name] = Variable(
            shape,
            dtype,
            partial(RawArray, path, offset, shape or (1,), dtype, padding),
            attributes=attributes,
            axis_names=[names[n] for n in dimensions],
        )
    return variables, file_attributes
