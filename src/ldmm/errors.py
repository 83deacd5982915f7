"""What the package raises and warns with. Every message names the cause and the cure."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_PACKAGE = f"{Path(__file__).parent}{os.sep}"


class LdmmError(ValueError):
    """The base of every error that the user can put right."""


class InputError(LdmmError):
    """An array or an option is unusable."""


class ReadError(LdmmError):
    """A file is absent, damaged or ambiguous."""


class UnknownVariableError(ReadError):
    """A file holds no array of the name that was asked for."""


class WriteError(LdmmError):
    """An output cannot be written. Existing files are untouched."""


class MemoryLimitError(LdmmError):
    """The work does not fit the memory allowed."""


class LdmmWarning(UserWarning):
    """Something was assumed, or left undone."""


def notice(message: str) -> None:
    """Warn at the line that called into the package."""
    frame: Any = sys._getframe()
    level = outermost = 1
    while frame := frame.f_back:
        level += 1
        if frame.f_code.co_filename.startswith(_PACKAGE):
            outermost = level
    warnings.warn(message, LdmmWarning, stacklevel=outermost + 1)


@contextmanager
def kept_notices(tell: Callable[[str], None]) -> Iterator[list[str]]:
    """Yield a list that gathers each distinct warning's text. `tell` gets it at once."""
    texts: list[str] = []

    def keep(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in texts:
            texts.append(str(message))
            tell(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", LdmmWarning)
        warnings.showwarning = keep
        yield texts


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Drop what a library logs, which would reach the user without its context."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
