"""What the package raises and warns with. Every message names the cause and the cure."""

import warnings


class LdmmError(ValueError):
    """The base of every error that the user can put right."""


class InputError(LdmmError):
    """An array or an option is unusable."""


class ReadError(LdmmError):
    """A file is absent, damaged or ambiguous."""


class WriteError(LdmmError):
    """An output cannot be written. Existing files are untouched."""


class MemoryLimitError(LdmmError):
    """The work does not fit the memory allowed."""


class LdmmWarning(UserWarning):
    """Something was assumed, or left undone."""


def notice(message: str) -> None:
    warnings.warn(message, LdmmWarning, stacklevel=3)
