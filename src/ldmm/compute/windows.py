"""A part of a scene as the instrument and the methods see it, and the parts they learn from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ldmm.compute import threads

Value = TypeVar("Value")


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

    @classmethod
    def at(cls, values: np.ndarray, observed: np.ndarray, top: int = 0, left: int = 0) -> "Window":
        rows, columns = np.indices(values.shape[:2], np.int32)
        return cls(values, observed, np.dstack([rows + top, columns + left]))

    def sampled(self, cube: np.ndarray) -> np.ndarray:
        """Return a cube's entries at the observed voxels, perhaps as a view."""
        return cube.ravel() if self.observed.all() else cube[self.observed]

    @property
    def pieces(self) -> list[slice]:
        """Return the rows of each window, if this is a stack of several."""
        jumps = np.any(np.diff(self.places[:, 0], axis=0) != (1, 0), axis=1)
        return [slice(*pair) for pair in pairwise([0, *np.flatnonzero(jumps) + 1, len(jumps) + 1])]

    @classmethod
    def stacked(cls, parts: Sequence["Window"]) -> "Window":
        """Join windows of one width, each under the last."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name, own in vars(parts[0]).items()
            if isinstance(own, np.ndarray)
        }
        return replace(parts[0], **arrays)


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
