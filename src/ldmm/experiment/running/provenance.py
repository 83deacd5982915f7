"""What a run records of the code and the machine."""

import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path

from ldmm.version import package_file

_VERSIONED = ("hsi-ldmm", "numpy", "scipy", "numba")


def facts() -> dict[str, str]:
    versions = {f"{name}_version": version(name) for name in _VERSIONED}
    machine = {"commit": commit(package_file("../..").resolve()), "cpu": cpu()}
    return machine | versions | {"python_version": platform.python_version()}


def commit(root: Path) -> str:
    """Return it, with `-dirty` if the code differs from it. A copy without git has none."""
    if not (root / ".git").exists():
        return ""
    head = _output("git", "-C", root, "rev-parse", "HEAD")
    status = "--no-optional-locks", "status", "--porcelain", "--", "Snakefile", "src", "workflow"
    return head + "-dirty" * bool(head and _output("git", "-C", root, *status))


def cpu() -> str:
    listing = Path("/proc/cpuinfo")
    if listing.exists() and (named := re.search(r"model name\s*: (.+)", listing.read_text())):
        return named[1]
    return (
        _output("sysctl", "-n", "machdep.cpu.brand_string")
        or platform.processor()
        or platform.machine()
    )


def _output(*words: str | Path) -> str:
    try:
        return subprocess.run(words, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
