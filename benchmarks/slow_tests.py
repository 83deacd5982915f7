"""The checks of accuracy that take too long for `make test`."""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness import Sheet


def run(sheet: Sheet) -> None:
    command = [sys.executable, "-m", "pytest", "--quiet", "-m", "slow"]
    status = subprocess.run(command, cwd=Path(__file__).parents[1], check=False).returncode
    sheet.targets()
    sheet.check("Exit status of the slow tests", status, 0, 0)
