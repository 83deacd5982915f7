"""What every method takes and returns.

A method's module has three functions:

    solve(values, observed, run, **options) -> Estimate           for a whole cube
    learn(values, observed, run, more) -> model                   on a sample of a large cube
    apply(model, values, observed, run, **options) -> Estimate    for one tile of it

`values` is a float32 (rows, columns, bands) array, scaled to [0, 1] and zero where `observed` is
False. `more` yields further such pairs, when memory is too tight for one sample; a method may
ignore it. A model is a dataclass of arrays, numbers and other such dataclasses.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
