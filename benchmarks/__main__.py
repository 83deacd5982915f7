"""Run the benchmarks: `python -m benchmarks [PART...]`. Exits with 1 on a regression."""

import platform
import sys
from importlib import import_module

from benchmarks import accuracy, harness
from ldmm.compute import threads

PARTS = (
    "slow_tests",
    "speed",
    "denoising",
    *accuracy.CHECKS,
    "fault_search",
    "guide",
    "signals",
    "scaling",
    "ceiling",
)


def main(parts: list[str]) -> int:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
    print(
        f"{threads.available()} threads, {platform.machine()}, Python {platform.python_version()}"
    )
    met = True
    for part in parts or PARTS:
        sheet = harness.Sheet(part)
        if part in accuracy.CHECKS:
            accuracy.run(sheet, part)
        else:
            import_module(f"benchmarks.{part}").run(sheet)
        met &= sheet.all_met
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
