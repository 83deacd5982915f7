"""The table of methods, which the library, the command line and the workflow all read.

A method's module is a `base.Solver`. It loads on first use.
"""

from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from ldmm.errors import InputError
from ldmm.methods.options import Options

if TYPE_CHECKING:
    from ldmm.methods.base import Solver


@dataclass(frozen=True)
class Method:
    label: str
    module: str
    bytes_per_voxel: int  # peak working memory, measured
    bytes_per_pixel: int
    preset: dict[str, Any] = field(default_factory=dict)  # where entries share a module
    starts_from: str | None = None  # a method whose result the workflow passes as `start`
    bytes_per_line: int = 0  # for each band of each row and column, while it looks for stripes
    gives_std: bool = False
    finds_faults: bool = False  # whether the instrument runs before it; its model has `findings`
    takes_noise: bool = False  # as the user declares it
    takes_guide: bool = False
    unifies: bool = False  # the engine brings bands in different units to one for it
    is_local: bool = False  # once it has learnt, a tile needs only its surroundings

    def load(self) -> "Solver":
        return cast("Solver", import_module(f"ldmm.methods.{self.module}"))


METHODS = {
    "apg": Method("APG", "apg", 50, 600),
    "ldmm1": Method("LDMM1", "ldmm", 46, 3000, {"patch_size": 1}, starts_from="apg"),
    "ldmm2": Method("LDMM2", "ldmm", 46, 4500, {"patch_size": 2}, starts_from="apg"),
    "patchgmm": Method(
        "PatchGMM",
        "patchgmm",
        48,
        3500,
        bytes_per_line=50,
        gives_std=True,
        finds_faults=True,
        takes_noise=True,
        takes_guide=True,
        unifies=True,
        is_local=True,
    ),
}
DEFAULT = "patchgmm"


def name_of(given: str) -> str:
    """Return a method's own name, given that in any letter case."""
    if not isinstance(given, str) or (name := given.strip().lower()) not in METHODS:
        raise InputError(f"There is no method {given!r}. Choose from {', '.join(METHODS)}.")
    return name


def find(name: str) -> Method:
    return METHODS[name_of(name)]


def options_for(name: str, given: dict[str, Any]) -> Options:
    """Return a method's checked options. None stands for the default."""
    given = {key: value for key, value in given.items() if value is not None}
    declared = find(name).load().Options
    for key in sorted(given.keys() - set(declared.names())):
        takers = [other for other in METHODS if key in find(other).load().Options.names()]
        cure = f", or use {' or '.join(takers)}" if takers else ""
        raise InputError(f"{name} takes no {key}. Leave it out{cure}.")
    return declared(**find(name).preset | given)
