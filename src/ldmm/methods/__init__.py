"""The table of methods, which the library, the command line and the workflow all read.

A method's module has three functions, described in `base`. It loads on first use.
"""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from ldmm.errors import InputError

_LDMM_OPTIONS = ("start", "patch_size", "neighbours", "iterations", "fidelity")


@dataclass(frozen=True)
class Method:
    label: str
    module: str
    bytes_per_voxel: int  # peak working memory, measured
    bytes_per_pixel: int
    in_paper: bool = True
    gives_std: bool = False
    is_local: bool = False  # once it has learnt, a tile needs only its surroundings
    options: tuple[str, ...] = ()
    defaults: dict[str, Any] = field(default_factory=dict)

    def load(self) -> Any:
        return import_module(f"ldmm.methods.{self.module}")


METHODS = {
    "apg": Method("APG", "apg", 50, 600),
    "ldmm1": Method(
        "LDMM1", "ldmm", 46, 3000, options=_LDMM_OPTIONS, defaults={"patch_size": (1, 1)}
    ),
    "ldmm2": Method(
        "LDMM2", "ldmm", 46, 4500, options=_LDMM_OPTIONS, defaults={"patch_size": (2, 2)}
    ),
    "patchgmm": Method(
        "PatchGMM", "patchgmm", 34, 3500, in_paper=False, gives_std=True, is_local=True
    ),
}
DEFAULT = "patchgmm"


def find(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
