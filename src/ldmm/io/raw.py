"""Windows of an uncompressed array in a file.

Plain reads and writes, not a memory map: mapped pages count as the process's memory, and a full
disk would kill it with a signal.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from ldmm.errors import ReadError
from ldmm.io.source import Strips
from ldmm.text import shape_text


@dataclass(frozen=True)
class RawArray:
    """A C-ordered array that starts `offset` bytes into a file; sliced like an ndarray."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    padding: tuple[int, int] = (0, 0)  # bytes before and after each plane

    def __post_init__(self) -> None:
        needed = self.offset + math.prod(self.shape) * self.dtype.itemsize
        needed += self.shape[0] * sum(self.padding)
        if (actual := self.path.stat().st_size) < needed:
            raise ReadError(
                f"{self.path} has {actual} bytes, but its header describes {needed} bytes "
                f"({shape_text(self.shape)} of {self.dtype.name}). The file is cut short or the "
                "header is wrong: copy it again, or correct the header."
            )

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if len(self.shape) == 1:
            return np.fromfile(self.path, self.dtype, self.shape[0], offset=self.offset)[index]
        outer, middle = (
            range(*part.indices(n)) for part, n in zip(index[:2], self.shape, strict=False)
        )
        run = np.empty((len(middle), *self.shape[2:]), self.dtype)
        inner = (slice(None), *index[2:])
        window = np.empty((len(outer), *run[inner].shape), self.dtype)
        stride = math.prod(self.shape[2:]) * self.dtype.itemsize
        with self.path.open("rb") as file:
            for place, plane in enumerate(outer):
                start = self.offset + plane * sum(self.padding) + self.padding[0]
                file.seek(start + (plane * self.shape[1] + middle.start) * stride)
                if file.readinto(run.data) != run.nbytes:
                    raise ReadError(f"{self.path} shrank while it was read. Run again.")
                window[place] = run[inner]
        return window


def write_rows(file: IO[bytes], strips: Strips, axes: tuple[int, ...] = (0, 1, 2)) -> None:
    """Append strips in a layout whose slowest axis is the rows."""
    for _, strip in strips:
        file.write(np.ascontiguousarray(strip.transpose(axes)).data)


def write_planes(file: IO[bytes], strips: Strips, rows: int) -> None:
    """Write strips band after band, from where the file stands."""
    start = file.tell()
    for span, strip in strips:
        for band in range(strip.shape[2]):
            file.seek(start + (band * rows + span.start) * strip.shape[1] * strip.itemsize)
            file.write(np.ascontiguousarray(strip[:, :, band]).data)
