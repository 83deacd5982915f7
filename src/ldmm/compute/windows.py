"""A part of a scene as the instrument and the methods see it, and the parts they learn from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ldmm.compute import threads

Value = TypeVar("Value")

STRIP = 20  # rows: the height of the windows in a stack
_WORTH_IT = 0.7  # of the samples: any more might as well be all


@dataclass(frozen=True)
class Window:
    values: np.ndarray  # float32 (rows, columns, bands), scaled to [0, 1] and zero where missing
    observed: np.ndarray
    places: np.ndarray  # (rows, columns, 2): each pixel's row and column in the scene
    weights: np.ndarray | None = None  # like `values`, if the declared noise varies over the scene
    guide: np.ndarray | None = None  # (rows, columns, channels), standardised
    is_spatial: bool = True  # else the pixels are a list in no order
    # Like `values`: +1 or −1 where a sample was at the detector's upper or lower limit before it
    # was calibrated, since its value no longer shows that.
    clipped: np.ndarray | None = None
    outside: np.ndarray | None = None  # (rows, columns): a no-data border, which stays missing

    @classmethod
    def at(cls, values: np.ndarray, observed: np.ndarray, top: int = 0, left: int = 0) -> "Window":
        rows, columns = np.indices(values.shape[:2], np.int32)
        return cls(values, observed, np.dstack([rows + top, columns + left]))

    @property
    def border(self) -> np.ndarray:
        return np.zeros(self.values.shape[:2], bool) if self.outside is None else self.outside

    def sampled(self, cube: np.ndarray) -> np.ndarray:
        """Return a cube's entries at the observed voxels, perhaps as a view."""
        return cube.ravel() if self.observed.all() else cube[self.observed]

    @property
    def pieces(self) -> list[slice]:
        """Return the rows of each window, if this is a stack of several."""
        jumps = np.any(np.diff(self.places[:, 0], axis=0) != (1, 0), axis=1)
        return [slice(*pair) for pair in pairwise([0, *np.flatnonzero(jumps) + 1, len(jumps) + 1])]

    def some_rows(self, samples: float) -> np.ndarray:
        """Return a mask of strips of rows, evenly spread, that hold about so many samples."""
        share = samples / max(int(np.count_nonzero(self.observed)), 1)
        rows = (np.arange(len(self.values)) // STRIP * share + 0.5) % 1 < share
        is_fair = np.count_nonzero(self.observed[rows]) > samples / 2
        return rows if share < _WORTH_IT and is_fair else np.ones_like(rows)

    def part(self, rows: np.ndarray, columns: np.ndarray | slice = slice(None)) -> "Window":
        """Return the rows and columns in these masks, pushed together."""
        if rows.all() and isinstance(columns, slice):
            return self
        return replace(self, **self._each(lambda name: vars(self)[name][rows][:, columns]))

    @classmethod
    def stacked(cls, parts: Sequence["Window"]) -> "Window":
        """Join windows of one width, each under the last."""
        if any(own.weights is not None for own in parts):
            parts = [
                replace(own, weights=np.ones_like(own.values)) if own.weights is None else own
                for own in parts
            ]
        arrays = parts[0]._each(lambda name: np.concatenate([vars(own)[name] for own in parts]))
        return replace(parts[0], **arrays)

    def _each(self, make: Callable[[str], np.ndarray]) -> dict[str, Any]:
        names = (name for name, own in vars(self).items() if isinstance(own, np.ndarray))
        return {name: np.ascontiguousarray(make(name)) for name in names}


@dataclass(frozen=True)
class Training:
    """What a method learns from. Windows load when they are called, so that few are in memory."""

    shape: tuple[int, ...]  # of the scene
    # A sample of small windows from all over the scene, stacked. There are several shards only if
    # memory is tight, and a method may ignore all but the first.
    shards: Sequence[Callable[[], Window]]
    # The whole scene, the fullest tile first. Each has the row above it and the column before it.
    tiles: Sequence[Callable[[], Window]]
    workers: int = 1  # tiles that fit in memory at once
    # For a method in a hurry: the shards of one usual sample, and tiles that cross every line.
    digest: "Training | None" = None

    @classmethod
    def whole(cls, window: Window) -> "Training":
        return cls(window.values.shape, [lambda: window], [lambda: window])

    @property
    def is_whole(self) -> bool:
        return len(self.tiles) == 1

    def over_tiles(self, work: Callable[[Window], Value]) -> Iterator[Value]:
        return threads.across(lambda load: work(load()), self.tiles, self.workers)
