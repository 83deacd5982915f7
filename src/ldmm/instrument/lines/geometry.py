"""Parallel lines that cover a scene: its rows, its columns, or a detector's after a map projection.

    line = floor((across − slope·along + phase) / pitch)

The slope is at most one and the pitch at least one, so a step across never skips a line.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.instrument.lines.direction import Direction

# One straight line could be a wire or a scratch, whatever its spectrum. So many are no chance.
MANY_LINES = 5
FELT = 0.25  # of the noise: a voxel with less of a pattern is not flagged
_PHASES = 32


@dataclass(frozen=True)
class Lines:
    shape: tuple[int, ...]  # of the scene
    axis: int  # 0 for the rows and lines near them, 1 for the columns
    slope: float = 0.0
    pitch: float = 1.0
    phase: float = 0.0

    @classmethod
    def placed(
        cls, shape: tuple[int, ...], direction: Direction, image: np.ndarray, places: np.ndarray
    ) -> "Lines":
        """Return the lines of this direction whose edges explain most of a window's steps."""
        steps = np.diff(image, axis=direction.axis)
        known = np.isfinite(steps)
        steps = steps[known].clip(*np.quantile(steps[known], [0.02, 0.98]))

        def explained(lines: Lines) -> float:
            numbers = lines.numbers(places)
            crosses = np.diff(numbers, axis=lines.axis)[known] != 0
            entered = np.delete(numbers, 0, lines.axis)[known][crosses]
            sums, counts = np.bincount(entered, steps[crosses]), np.bincount(entered)
            return float(np.sum(sums**2 / (counts + 1)))

        # Resampling keeps the detector's pitch along an axis, or across the lines.
        lines = cls(shape, direction.axis, direction.slope)
        trials = (
            replace(lines, pitch=pitch, phase=pitch * k / _PHASES)
            for pitch in (1.0, float(np.hypot(1, direction.slope)))
            for k in range(_PHASES)
        )
        return max(trials, key=explained)

    @property
    def length(self) -> int:
        return self.shape[1 - self.axis]

    @property
    def count(self) -> int:
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (np.array(self.shape[:2]) - 1)
        return int(self.numbers(corners).max()) + 1

    @property
    def course(self) -> str:
        return Direction(self.axis, self.slope).course

    def numbers(self, places: np.ndarray) -> np.ndarray:
        """Return the line of each of these (..., 2) places, counted from zero."""
        across, along = places[..., self.axis], places[..., 1 - self.axis]
        if not self.slope:
            return across
        offsets = across - self.slope * along + max(self.slope * self.length, 0) + self.phase
        return (offsets / self.pitch).astype(across.dtype)
