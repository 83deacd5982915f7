"""The kinds of fault, and what the user has said about them."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

FAULT_KINDS: tuple[str, ...] = ("stripes", "spikes", "dropouts", "saturation", "dead", "noise")
# No value is scaled beyond this, so that its square is a float32. One that reaches it is garbage.
GARBAGE = 1e9


class Fault(IntEnum):
    """What is wrong with an observed voxel. Of two faults, the later one here is named."""

    NONE = 0
    STRIPE = 1
    SPIKE = 2
    DROPOUT = 3
    SATURATED = 4
    DEAD = 5


@dataclass(frozen=True)
class Search:
    """What to look for in a cube."""

    kinds: tuple[str, ...] = FAULT_KINDS
    assumed: tuple[str, ...] = ()  # kinds that go even where the scene could look like them
    denoise: bool = False
    repair: bool = False
    seams: tuple[int, ...] = ()  # the bands at which another date begins
    hurries: bool = False  # whether a part of a large scene may speak for the rest

    def bands_per_date(self, bands: int) -> int:
        return int(np.diff([0, *self.seams, bands]).max())
