"""A family of parallel lines that covers the scene.

    line = floor((across − slope·along + phase) / pitch)

`across` is a pixel's place on one axis and `along` its place on the other. The slope is at most
one, and the pitch at least one, so a step across never skips a line.
"""

from dataclasses import dataclass

import numpy as np

BROAD_SHARE = 0.6  # of the bands, or of the lines: "most"


@dataclass(frozen=True)
class Lines:
    shape: tuple[int, ...]  # of the scene
    axis: int  # 0 for rows and lines near them, 1 for columns
    slope: float = 0.0
    pitch: float = 1.0
    phase: float = 0.5

    @property
    def length(self) -> int:
        return self.shape[1 - self.axis]

    @property
    def course(self) -> str:
        """Say how the lines run. Angles are anticlockwise from the rows, with row 0 on top."""
        if not self.slope:
            return ("in rows", "in columns")[self.axis]
        angle = np.degrees(np.arctan(self.slope))
        return f"at {(90 + angle if self.axis else -angle) % 180:.1f}°"

    @property
    def _first(self) -> int:
        return int(np.floor((min(0, -self.slope * self.length) + self.phase) / self.pitch)) - 1

    @property
    def count(self) -> int:
        """Return the number of lines, with a spare one on either side."""
        last = self.shape[self.axis] - 1 + max(0, -self.slope * self.length) + self.phase
        return int(np.floor(last / self.pitch)) + 2 - self._first

    def positions(self, places: np.ndarray) -> np.ndarray:
        """Return each pixel's line plus its share of the way to the next. `places` is (..., 2)."""
        across, along = places[..., self.axis], places[..., 1 - self.axis]
        return (across - self.slope * along + self.phase) / self.pitch - self._first

    def numbers(self, places: np.ndarray) -> np.ndarray:
        return self.positions(places).astype(np.int32)
