"""What every method provides, takes and returns.

A model is a dataclass of arrays, numbers and other such dataclasses.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Protocol, TypeVar

import numpy as np

from ldmm.compute import threads
from ldmm.methods.options import Options

Progress = Callable[[float], None]
Value = TypeVar("Value")


def silent(fraction: float) -> None:
    """Ignore progress."""


def part(progress: Progress, start: float, stop: float) -> Progress:
    """Report a step's progress as the stretch from `start` to `stop` of the whole."""
    return lambda fraction: progress(start + (stop - start) * fraction)


GARBAGE = (
    1e9  # no value is scaled beyond this, so that its square is a float32; one that is says nothing
)
FAULT_KINDS: tuple[str, ...] = ("stripes", "spikes", "dropouts", "saturation", "dead", "noise")


@dataclass(frozen=True)
class Run:
    """The settings that all methods share."""

    denoise: bool = False
    seed: int = 0
    find_faults: bool = True
    progress: Progress = silent
    fault_kinds: tuple[str, ...] = FAULT_KINDS  # that are looked for, if any are
    repair: bool = False  # whether faulty voxels are to be mended, though the noise stays
    noise_variance: np.ndarray | None = None  # (bands,), as declared for a sample of weight one
    seams: tuple[int, ...] = ()  # the bands at which another date begins


@dataclass(frozen=True)
class Window:
    values: np.ndarray  # float32 (rows, columns, bands), scaled to [0, 1] and zero where missing
    observed: np.ndarray
    places: np.ndarray  # (rows, columns, 2): each pixel's row and column in the scene
    weights: np.ndarray | None = None  # like `values`, if the declared noise varies over the scene
    guide: np.ndarray | None = None  # (rows, columns, channels), standardised
    is_spatial: bool = True  # else the pixels are a list in no order

    @classmethod
    def at(cls, values: np.ndarray, observed: np.ndarray, top: int = 0, left: int = 0) -> "Window":
        rows, columns = np.indices(values.shape[:2], np.int32)
        return cls(values, observed, np.dstack([rows + top, columns + left]))

    def sampled(self, cube: np.ndarray) -> np.ndarray:
        """Return a cube's entries at the observed voxels, perhaps as a view."""
        return cube.ravel() if self.observed.all() else cube[self.observed]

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


class Fault(IntEnum):
    """What is wrong with an observed voxel. Of two faults, the later one here is named."""

    NONE = 0
    STRIPE = 1
    SPIKE = 2
    DROPOUT = 3
    SATURATED = 4
    DEAD = 5


@dataclass(frozen=True)
class Findings:
    """What a method that finds faults has learnt of the whole scene: its model's `findings`."""

    noise: np.ndarray  # (bands,): standard deviations
    rank: int  # the number of spectral components
    noise_traits: tuple[str, ...] = ()  # how it is not white, as "grows with the signal"
    striped_bands: dict[str, np.ndarray] = field(default_factory=dict)  # by course, as "in rows"
    misfit: str | None = None  # why the model does not fit the scene, if it does not
    undecided_lines: tuple[str, ...] = ()  # the courses of those that may be stripes, and stay
    contradiction: str | None = None  # how the data contradicts the declared noise, if it does
    guide_share: float = 0.0  # of the result, that comes from the guide


@dataclass
class Estimate:
    cube: np.ndarray
    std: np.ndarray | None = None
    squared_errors: np.ndarray | None = None  # that each voxel is expected to have
    faults: np.ndarray | None = None  # each voxel's `Fault`
    converged: bool = True
    undecided_peaks: np.ndarray | None = None  # (rows, columns): where one may be a cosmic ray


class Solver(Protocol):
    """A method's module."""

    Options: type[Options]

    def learn(self, training: Training, run: Run, options: Any) -> Any:
        """Return the model that the tiles share."""

    def apply(self, model: Any, window: Window, run: Run, options: Any) -> Estimate:
        """Restore one tile."""

    def solve(self, window: Window, run: Run, options: Any) -> Estimate:
        """Restore a whole cube at once. A local method needs none: its one tile is the cube."""
