"""Run a program, end it in time, and measure it: `stopwatch.py REPORT TIMEOUT WORD...`.

This is a script of its own, with nothing but the standard library. A child's peak memory starts
from that of its parent, so the parent has to be small.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any


def measure(words: list[str], timeout: float | None) -> dict[str, Any]:
    began, expired = time.perf_counter(), threading.Event()
    try:
        child = subprocess.Popen(words, stdin=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        return {"not_started": error.strerror}

    def end_it_and_its_children() -> None:
        with contextlib.suppress(OSError):  # they have all ended already
            if sys.platform == "win32":
                child.kill()
            else:
                os.killpg(child.pid, signal.SIGKILL)

    def expire() -> None:
        expired.set()
        end_it_and_its_children()

    def outlive_nobody() -> None:
        os.read(0, 1)  # returns when the process that holds the pipe's other end has gone
        end_it_and_its_children()

    threading.Thread(target=outlive_nobody, daemon=True).start()
    if timeout:
        (timer := threading.Timer(timeout, expire)).daemon = True
        timer.start()
    report = _waited_for(child) | {"seconds": time.perf_counter() - began}
    end_it_and_its_children()
    return report | {"timed_out": expired.is_set()}


def _waited_for(child: subprocess.Popen) -> dict[str, Any]:
    if sys.platform == "win32":
        return {"status": child.wait()}
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    return {
        "status": child.returncode,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_memory_mib": round(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(measure(sys.argv[3:], float(sys.argv[2]))), "utf-8")
