"""Outputs appear whole or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ldmm.errors import WriteError
from ldmm.text import size_text


def check_writable(
    paths: Sequence[Path],
    size: int,
    *,
    overwrite: bool,
    inputs: Sequence[Path] = (),
    stale: Sequence[Path] = (),
) -> None:
    """Refuse now what would otherwise fail, or do harm, after the work is done."""
    for path in filter(Path.exists, stale):
        if any(path.samefile(other) for other in inputs):
            raise WriteError(f"The output would make the input {path} stale. Choose another name.")
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise WriteError(f"Two outputs would both write {path}. Give them different names.")
        seen.add(path.resolve())
        if path.exists() and any(path.samefile(other) for other in inputs):
            raise WriteError(f"The output {path} is also an input. Choose another name.")
        if path.exists() and not path.is_file():
            raise WriteError(f"{path} is a folder or a device. Give the name of a file.")
        if path.exists() and not overwrite:
            raise WriteError(f"{path} already exists. Choose another name, or pass --overwrite.")
        if not path.parent.is_dir():
            raise WriteError(f"The folder {path.parent} does not exist. Create it first.")
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise WriteError(
                f"Cannot write in {path.parent} ({error.strerror}). Choose another folder."
            ) from error
        if (free := shutil.disk_usage(path.parent).free) < size:
            raise WriteError(
                f"The output needs {size_text(size)}, but {path.parent} has only "
                f"{size_text(free)} free. Make room, or choose another disk."
            )


@contextmanager
def staged(
    scratch: Path | None = None, stale: Sequence[Path] = ()
) -> Iterator[Callable[[Path], Path]]:
    """Yield a function that gives each output a stand-in; on success, move them all into place.

    Stand-ins lie in `scratch` if that is on the output's disk, else beside the output. What a
    writer leaves beside a stand-in moves with it, and the `stale` files go.
    """
    moves: dict[Path, Path] = {}
    with ExitStack() as folders:

        def stand_in(path: Path) -> Path:
            path = path.resolve()  # write through a link, not over it
            moves[path] = path
            home = path.parent
            if scratch is not None and scratch.stat().st_dev == home.stat().st_dev:
                home = scratch
            folder = folders.enter_context(tempfile.TemporaryDirectory(".tmp", ".ldmm-", home))
            moves[path] = Path(folder, path.name)
            return moves[path]

        try:
            yield stand_in
            for path, written in list(moves.items()):
                moves |= {path.with_name(extra.name): extra for extra in written.parent.iterdir()}
            for written in moves.values():
                with written.open("r+b") as file:
                    os.fsync(file.fileno())
            with _uninterrupted():
                for path, written in moves.items():
                    written.replace(path)
                for path in stale:
                    if path.is_file() and path.resolve() not in moves:
                        path.unlink()
        except OSError as error:
            raise WriteError(
                f"Could not write {next(iter(moves), 'the output')} ({error.strerror or error}). "
                "Existing files are unchanged. Check the free space, and run again."
            ) from error


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, so that a header and its data file are replaced together."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    before = {
        number: signal.signal(number, lambda caught, _: held.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for number in held:  # type: ignore[assignment]
            signal.raise_signal(number)
