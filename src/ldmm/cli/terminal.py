"""What the user sees: facts, notices, progress, and one plain message when something is wrong."""

import io
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ldmm.errors import LdmmError, kept_notices
from ldmm.text import as_lines


def printable(text: str) -> str:
    """Keep a file's text from steering the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show(facts: dict[str, str]) -> None:
    for line in as_lines(facts):
        print(printable(line), flush=True)


def tell(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    from ldmm.compute.compiler import watching_compiler

    with Progress(
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
        redirect_stdout=sys.stdout.isatty(),  # or a pipe would lose its lines to the bar
    ) as bar:
        task = bar.add_task(description, total=1)

        def say(is_compiling: bool) -> None:
            bar.update(
                task, description="Compiling (first run only)" if is_compiling else description
            )

        with watching_compiler(say):
            yield lambda fraction: bar.update(task, completed=fraction)


def run(command: Callable[[], Any]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    signal.signal(
        signal.SIGTERM, lambda number, _: sys.exit(128 + number)
    )  # tidy up on the way out
    with kept_notices(partial(tell, "Warning")):
        try:
            command()
        except LdmmError as error:
            tell("Error", error)
            sys.exit(1)
        except MemoryError:
            tell("Error", "The machine ran out of memory. Free some, or lower --max-memory.")
            sys.exit(1)
        except OSError as error:
            tell("Error", f"{error}. Check the path, its permissions and the free space.")
            sys.exit(1)
