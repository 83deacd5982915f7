"""What every method provides, takes and returns.

A model is a dataclass of arrays, numbers and other such dataclasses.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ldmm.compute.windows import Training, Window
from ldmm.instrument.noise.law import NoiseLaw
from ldmm.methods.options import Options

Progress = Callable[[float], None]


def silent(fraction: float) -> None:
    """Ignore progress."""


def part(progress: Progress, start: float, stop: float) -> Progress:
    """Report a step's progress as the stretch from `start` to `stop` of the whole."""
    return lambda fraction: progress(start + (stop - start) * fraction)


@dataclass(frozen=True)
class Run:
    """The settings that all methods share."""

    denoise: bool = False
    seed: int = 0
    progress: Progress = silent
    repair: bool = False  # whether faulty voxels are to be mended, though the noise stays
    noise_variance: np.ndarray | None = None  # (bands,), as declared for a sample of weight one
    seams: tuple[int, ...] = ()  # the bands at which another date begins
    noise: NoiseLaw = field(default_factory=NoiseLaw)  # as the instrument has found it


@dataclass(frozen=True)
class Findings:
    """What a method has learnt of the whole scene and its noise: its model's `findings`."""

    noise: np.ndarray  # (bands,): standard deviations
    rank: int  # the number of spectral components
    noise_traits: tuple[str, ...] = ()  # how it is not white, as "grows with the signal"
    misfit: str | None = None  # why the model does not fit the scene, if it does not
    contradiction: str | None = None  # how the data contradicts the declared noise, if it does
    guide_share: float = 0.0  # of the result, that comes from the guide


@dataclass
class Estimate:
    cube: np.ndarray
    std: np.ndarray | None = None
    squared_errors: np.ndarray | None = None  # that each voxel is expected to have
    converged: bool = True


class Solver(Protocol):
    """A method's module."""

    Options: type[Options]

    def learn(self, training: Training, run: Run, options: Any) -> Any:
        """Return the model that the tiles share."""

    def apply(self, model: Any, window: Window, run: Run, options: Any) -> Estimate:
        """Restore one tile."""

    def solve(self, window: Window, run: Run, options: Any) -> Estimate:
        """Restore a whole cube at once. A local method needs none: its one tile is the cube."""
