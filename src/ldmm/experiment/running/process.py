"""Run a list of words with no shell, under the stopwatch."""

import json
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ldmm.errors import LdmmError
from ldmm.experiment.running import stopwatch
from ldmm.text import decode

_REASON_LENGTH = 300


class TimedOutError(LdmmError):
    """A method was stopped at its `timeout`."""


def run(
    words: list[str],
    log: Path,
    scratch: Path,
    timeout: float | None = None,
    environment: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return its times and peak memory, or raise why it failed. Its output goes to `log`."""
    report = scratch / "stopwatch.json"
    watch = [sys.executable, "-I", "-S", stopwatch.__file__, str(report), str(timeout or 0)]
    with log.open("ab") as stream:
        start = stream.tell()
        with subprocess.Popen(
            [*watch, *words],
            stdin=subprocess.PIPE,  # closed when this process ends, which ends the child too
            stdout=stream,
            stderr=stream,
            env=environment,
            start_new_session=True,
        ) as watcher:
            watcher.wait()
    if watcher.returncode:
        raise LdmmError(f"The process that timed it {_ending(watcher.returncode)}.")
    found = json.loads(report.read_text("utf-8"))
    if reason := found.get("not_started"):
        raise LdmmError(
            f"{words[0]} cannot be started ({reason}). Install it, or give its full path."
        )
    if found.pop("timed_out"):
        raise TimedOutError(f"It was stopped after {timeout:g} s. Raise its `timeout`.")
    if status := found.pop("status"):
        raise LdmmError(f"It {_ending(status)}. {_last_words(log, start)}".strip())
    return dict(found)


def _ending(status: int) -> str:
    if status > 0:
        return f"ended with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


def _last_words(log: Path, start: int) -> str:
    """Return the last line of its output that starts at the margin, as error messages do."""
    with log.open("rb") as stream:
        stream.seek(max(start, log.stat().st_size - 2**14))
        lines = [line for line in decode(stream.read()).splitlines() if line[:1].strip()]
    # Octave ends with its call stack and a remark on exiting, where the cause comes first.
    lines = [line for line in lines if not line.startswith(("error: called", "error: ignoring"))]
    return "".join(filter(str.isprintable, lines[-1]))[:_REASON_LENGTH] if lines else ""
