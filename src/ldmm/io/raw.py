"""Windows of an uncompressed array in a file.

Plain reads and writes, not a memory map: mapped pages count as the process's memory, and a full
disk would kill it with a signal.
"""

import math
import operator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ldmm.axes import Axes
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
        needed += self.shape[0] * sum(self.padding) - self.padding[1]
        if (actual := self.path.stat().st_size) < needed:
            raise ReadError(
                f"{self.path} has {actual} bytes, but its header describes {needed} bytes "
                f"({shape_text(self.shape)} of {self.dtype.name}). The file is cut short or the "
                "header is wrong: copy it again, or correct the header."
            )

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        """Each run that is read spans the last axis, and a part of the one before."""
        shape, index = self.shape, (*index, *[slice(None)] * (len(self.shape) - len(index)))
        spans = [range(*part.indices(n)) for part, n in zip(index, shape, strict=True)]
        window = np.empty([len(span) for span in spans], self.dtype)
        lead = max(len(shape) - 2, any(self.padding))
        strides = [math.prod(shape[n + 1 :]) * self.dtype.itemsize for n in range(len(shape))]
        strides[0] += sum(self.padding)
        run = np.empty((*window.shape[lead : lead + 1], *shape[lead + 1 :]), self.dtype)
        inner: Any = (..., *index[lead + 1 :])
        start = self.offset + self.padding[0]
        start += sum(
            span.start * step for span, step in zip(spans, strides[: lead + 1], strict=False)
        )
        with self.path.open("rb") as file:
            for place in np.ndindex(window.shape[:lead]):
                file.seek(start + sum(map(operator.mul, place, strides)))
                if file.readinto(run.reshape(-1).view("u1").data) != run.nbytes:
                    raise ReadError(f"{self.path} shrank while it was read. Run again.")
                window[place] = run[inner]
        return window


def write(file: IO[bytes], strips: Strips, axes: Axes) -> None:
    """Write strips into a C-ordered array that begins where the file stands."""
    start, lead = file.tell() if axes.rows else 0, axes.rows or 0
    for span, strip in strips:
        stored, step = axes.unfold(strip), math.prod(axes.shape[lead + 1 :]) * strip.itemsize
        for number, place in enumerate(np.ndindex(axes.shape[:lead])):
            if lead:
                file.seek(start + (number * axes.shape[lead] + span.start) * step)
            file.write(np.ascontiguousarray(stored[place]).reshape(-1).view("u1").data)
