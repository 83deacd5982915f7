"""Timing, peak memory, and the Markdown sheet on which each part reports."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parents[1] / "results" / "benchmarks"

_MEASURED_COMMAND = """
import atexit
from ldmm.cli import main
from ldmm.experiment.trials.trial import peak_memory
atexit.register(lambda: print(peak_memory()))
main()
"""


class Sheet:
    def __init__(self, name: str) -> None:
        RESULTS.mkdir(parents=True, exist_ok=True)
        self.path, self.all_met = RESULTS / f"{name}.md", True
        self.path.write_text("")

    def say(self, line: str) -> None:
        print(line, flush=True)
        with self.path.open("a", encoding="utf-8") as file:
            print(line, file=file)

    def row(self, *cells: Any) -> None:
        self.say(
            "| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    def table(self, title: str, *headings: str) -> None:
        self.say(f"\n{title}\n")
        self.row(*headings)
        self.row(*["---"] * len(headings))

    def targets(self) -> None:
        self.table("Targets", "Measure", "Figure", "Limit", "Met", "Aim")

    def check(
        self,
        measure: str,
        figure: float,
        low: float | None = None,
        high: float | None = None,
        aim: float | None = None,
    ) -> None:
        """A figure beyond its limits is a regression, and fails. The `aim` is only shown."""
        met = (low is None or figure >= low) and (high is None or figure <= high)
        bounds = [
            f"{sign} {bound:g}" for sign, bound in (("≥", low), ("≤", high)) if bound is not None
        ]
        self.row(
            measure,
            float(figure),
            " and ".join(bounds),
            "yes" if met else "NO",
            f"{aim:g}" if aim else "",
        )
        self.all_met &= met


def timed(
    work: Callable[..., Any], *arguments: Any, repeats: int = 1, **options: Any
) -> tuple[Any, float]:
    """Return the result, and the median of the wall times."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return result, sorted(seconds)[repeats // 2]


def restore_command(*arguments: Any) -> list[str]:
    return [sys.executable, "-c", _MEASURED_COMMAND, "restore", "--overwrite", *map(str, arguments)]


def restore_file(*arguments: Any) -> tuple[str, float, float]:
    """Run `ldmm restore` in a new process; return its output, its seconds and its peak MiB."""
    done, seconds = timed(
        subprocess.run, restore_command(*arguments), stdout=subprocess.PIPE, text=True, check=True
    )
    return done.stdout, seconds, int(done.stdout.split()[-1]) / 2**20
