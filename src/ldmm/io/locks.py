"""One writer at a time to an output. A lock dies with its process, so a kill leaves none held."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ldmm.errors import WriteError


@contextmanager
def locked(paths: Iterable[Path]) -> Iterator[None]:
    with ExitStack() as locks:
        for path in paths:
            locks.enter_context(_lock(path))
        yield


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    marker = path.resolve().with_name(f".{path.resolve().name}.ldmm-lock")
    if (descriptor := _take(marker)) is None:
        raise WriteError(f"Another run is writing {path}. Let it finish, or choose another name.")
    try:
        yield
    finally:
        with suppress(OSError):
            marker.unlink()
        os.close(descriptor)


def _take(marker: Path) -> int | None:
    if sys.platform == "win32":  # there a file cannot be deleted while its run has it open
        try:
            marker.unlink(missing_ok=True)
            return os.open(marker, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except (PermissionError, FileExistsError):
            return None
    import fcntl

    while True:
        descriptor = os.open(marker, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return descriptor  # this file system has no locks
            os.close(descriptor)
            return None
        with suppress(FileNotFoundError):  # the last holder may just have deleted this one
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return descriptor
        os.close(descriptor)
