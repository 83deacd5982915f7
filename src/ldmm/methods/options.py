"""How a method declares its options."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, ClassVar

from ldmm.errors import InputError


@dataclass
class Options:
    """A method with options subclasses this, and checks their values in `__post_init__`."""

    # Options that hold a complete cube in the input's units. The engine scales them as the input.
    CUBES: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def names(cls) -> list[str]:
        return [entry.name for entry in fields(cls)]

    @classmethod
    def from_config(cls, section: dict[str, Any], method: str, denoise: bool) -> dict[str, Any]:
        """Return the options that the workflow's config gives under the module's name."""
        return section


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def number_above(name: str, value: Any, bound: float) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not bound < float(value) < math.inf
    ):
        raise InputError(f"{name} is {value!r}. Give a number above {bound}.")
    return float(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")
    return value.lower()


def true_or_false(name: str, value: Any) -> bool:
    if type(value).__name__ != "bool":  # NumPy's too, which --help must not import
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)
