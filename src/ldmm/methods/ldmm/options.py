"""LDMM's options and their defaults."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ldmm.errors import InputError
from ldmm.methods import apg
from ldmm.methods.options import whole_number


@dataclass(kw_only=True)
class Options(apg.Options):
    """APG's options apply to the start, if none is given."""

    patch_size: tuple[int, int]
    start: np.ndarray | None = None  # by default, APG's result
    neighbours: int = 20
    iterations: int = 3
    fidelity: float | None = None
    position: float = 0  # the weight of a patch's place in the scene, beside its values

    CUBES = ("start",)

    def __post_init__(self) -> None:
        super().__post_init__()
        size = self.patch_size
        sides = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
        rows, columns = (whole_number("patch_size", side, 1) for side in sides)
        self.patch_size = rows, columns
        self.neighbours = whole_number("neighbours", self.neighbours, 2)
        self.iterations = whole_number("iterations", self.iterations, 1)
        fidelity: Any = self.fidelity
        if not (fidelity is None or (isinstance(fidelity, Real) and float(fidelity) > 0)):
            raise InputError(f"fidelity is {fidelity!r}. Give a number above 0.")
        position: Any = self.position
        if not (isinstance(position, Real) and 0 <= float(position) < math.inf):
            raise InputError(f"position is {position!r}. Give 0 or more, such as 3.")

    @classmethod
    def from_config(cls, section: dict[str, Any], method: str, denoise: bool) -> dict[str, Any]:
        """The config gives each method's λ, and for noisy samples only."""
        return section | {"fidelity": section.get("fidelity", {}).get(method) if denoise else None}

    def fidelity_for(self, denoise: bool) -> float:
        """Return λ, which the paper does not give. By default clean samples are kept exactly."""
        if self.fidelity is not None:
            return self.fidelity
        if not denoise:
            return math.inf
        return 1.0 if self.patch_size == (1, 1) else 50.0 * math.prod(self.patch_size)
