"""The rows or the columns of a scene."""

from dataclasses import dataclass

import numpy as np

BROAD_SHARE = 0.6  # of the bands, or of the lines: "most"


@dataclass(frozen=True)
class Lines:
    shape: tuple[int, ...]  # of the scene
    axis: int  # 0 for the rows, 1 for the columns

    @property
    def length(self) -> int:
        return self.shape[1 - self.axis]

    @property
    def count(self) -> int:
        return self.shape[self.axis]

    @property
    def course(self) -> str:
        return ("in rows", "in columns")[self.axis]

    def numbers(self, places: np.ndarray) -> np.ndarray:
        return places[..., self.axis]
