"""Decode each compressed chunk once, however the windows cut through it."""

import itertools
import math
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.io.raw import RawArray

_LEAST_BLOCK = 2**18  # bytes: smaller chunks are decoded several at a time
_WASTE = 2  # a window may decode so many times its own size


class Spool:
    """An array that keeps decoded blocks in a temporary file, from the first window that cuts them.

    The blocks may be masked arrays. If the disk has no room, they are decoded anew each time.
    """

    def __init__(
        self,
        array: Any,
        shape: tuple[int, ...],
        dtype: np.dtype,
        chunks: tuple[int, ...],
        resources: ExitStack,
    ) -> None:
        self._array, self._shape, self._dtype = array, shape, dtype
        self._chunks, self._resources = chunks, resources
        self._blocks = _enlarged(chunks, shape, _LEAST_BLOCK // dtype.itemsize)
        self._kept: dict[tuple[int, ...], list[RawArray]] = {}  # values, and perhaps a mask
        self._path: Path | None = None

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        spans = [range(*part.indices(n)) for part, n in zip(index, self._shape, strict=True)]
        decoded = math.prod(
            min(len(_covering(span, size)) * size, n)
            for span, size, n in zip(spans, self._chunks, self._shape, strict=True)
        )
        if self._kept or decoded > _WASTE * math.prod(map(len, spans)):
            with suppress(_NoRoomError):
                return self._from_blocks(spans)
        return self._array[index]

    def _from_blocks(self, spans: list[range]) -> np.ndarray:
        window = np.empty([len(span) for span in spans], self._dtype)
        mask = None
        for place in itertools.product(*map(_covering, spans, self._blocks)):
            starts = [number * size for number, size in zip(place, self._blocks, strict=True)]
            if place not in self._kept:
                self._kept[place] = self._keep(starts)
            shared = [
                (max(span.start, start), min(span.stop, start + size))
                for span, start, size in zip(spans, starts, self._blocks, strict=True)
            ]
            in_block = _slices(shared, starts)
            in_window = _slices(shared, [span.start for span in spans])
            values, *masks = self._kept[place]
            window[in_window] = values[in_block]
            if masks:
                mask = np.zeros(window.shape, bool) if mask is None else mask
                mask[in_window] = masks[0][in_block]
        return window if mask is None else np.ma.array(window, mask=mask)

    def _keep(self, starts: list[int]) -> list[RawArray]:
        ends = zip(starts, self._blocks, self._shape, strict=True)
        block = self._array[tuple(slice(start, min(start + size, n)) for start, size, n in ends)]
        layers = [np.ma.getdata(block), *([block.mask] if np.ma.is_masked(block) else [])]
        try:
            return [self._append(np.ascontiguousarray(layer)) for layer in layers]
        except OSError as error:
            raise _NoRoomError from error

    def _append(self, layer: np.ndarray) -> RawArray:
        if self._path is None:
            folder = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="ldmm-"))
            self._path = Path(folder, "blocks")
        with self._path.open("ab") as file:
            offset = file.tell()
            file.write(layer.data)
        return RawArray(self._path, offset, layer.shape, layer.dtype)


class _NoRoomError(Exception):
    pass


def _covering(span: range, size: int) -> range:
    return range(span.start // size, -(-span.stop // size))


def _slices(ends: list[tuple[int, int]], origins: list[int]) -> tuple[slice, ...]:
    return tuple(
        slice(a - origin, b - origin) for (a, b), origin in zip(ends, origins, strict=True)
    )


def _enlarged(chunks: tuple[int, ...], shape: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Join whole chunks, along the last axes first, until a block has this many values."""
    block = [min(size, n) for size, n in zip(chunks, shape, strict=True)]
    for axis in reversed(range(len(block))):
        block[axis] = min(block[axis] * max(least // math.prod(block), 1), shape[axis])
    return tuple(block)
