"""What every method provides, takes and returns.

`values` is a float32 (rows, columns, bands) array, scaled to [0, 1] and zero where `observed` is
False. A model is a dataclass of arrays, numbers and other such dataclasses.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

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


@dataclass
class Estimate:
    cube: np.ndarray
    std: np.ndarray | None = None
    squared_errors: np.ndarray | None = None  # expected, summed over each pixel's missing voxels
    converged: bool = True


class Solver(Protocol):
    """A method's module."""

    Options: type[Options]

    def solve(self, values: np.ndarray, observed: np.ndarray, run: Run, options: Any) -> Estimate:
        """Restore a whole cube."""

    def learn(
        self,
        values: np.ndarray,
        observed: np.ndarray,
        run: Run,
        more: Iterable[tuple[np.ndarray, np.ndarray]],
    ) -> Any:
        """Return a model from a sample of a large cube.

        When memory is too tight for one sample, `more` yields the rest. A method may ignore it.
        """

    def apply(
        self, model: Any, values: np.ndarray, observed: np.ndarray, run: Run, options: Any
    ) -> Estimate:
        """Restore one tile of that cube."""
