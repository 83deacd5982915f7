"""Tell when Numba is compiling, which on a first run takes longer than the work."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._depth = tell, 0  # a kernel compiles the functions that it calls

    def on_start(self, _: Any) -> None:
        self._depth += 1
        self._tell(True)

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        self._tell(self._depth > 0)


def watching_compiler(tell: Callable[[bool], None]) -> AbstractContextManager[Any]:
    """Call `tell` with whether a kernel is being compiled. Loading one from the cache is not."""
    return event.install_listener("numba:compile", _Listener(tell))
