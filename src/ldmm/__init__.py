"""Restore hyperspectral cubes from noisy, incomplete samples.

The names in `__all__` are the whole public interface. Each loads on first use, so that the command
line starts without the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ldmm.errors import LdmmError, LdmmWarning

if TYPE_CHECKING:
    from ldmm.api import Result, restore
    from ldmm.cube import Cube
    from ldmm.io.reading import read
    from ldmm.io.writing import write

__all__ = ["Cube", "LdmmError", "LdmmWarning", "Result", "read", "restore", "write"]

_HOMES = {
    "Cube": "cube",
    "read": "io.reading",
    "write": "io.writing",
    "Result": "api",
    "restore": "api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("hsi-ldmm")
    if name not in _HOMES:
        raise AttributeError(f"module 'ldmm' has no attribute {name!r}")
    return getattr(import_module(f"ldmm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
