"""The files that a command names, whose change makes it run again."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

from ldmm.experiment.running.placeholders import filled
from ldmm.version import hash_with_imports

_LARGEST_READ = 2**26  # bytes; a larger file, such as a network's weights, goes by size and date


def named_files(solver: dict[str, Any]) -> list[Path]:
    """A word may be a file, or hold one: `--weights=net.pt`, or MATLAB's `mine('{input}')`."""
    words = [filled(word, solver["options"]) for word in solver["command"]]
    pieces = [piece for word in words for piece in re.split(r"""[\s'"=(),;]+""", word)]
    names = [*words, *pieces, *(f"{piece}.m" for piece in pieces), solver.get("conda", "")]
    names += [f"{piece.replace('.', '/')}.py" for piece in pieces]  # as after python -m
    listed = [path for name in solver["files"] for path in [Path(name), *Path(name).rglob("*")]]
    paths = {*map(Path, names), *(path for path in listed if "__pycache__" not in path.parts)}
    return sorted(filter(os.path.isfile, paths))  # unlike Path's, it takes any text


def fingerprint(solver: dict[str, Any]) -> list[tuple[str, str]]:
    return [(path.name, _state(path)) for path in named_files(solver)]


def _state(path: Path) -> str:
    if path.suffix == ".py":
        return hash_with_imports(path.resolve(), path.resolve().parent)
    if (status := path.stat()).st_size > _LARGEST_READ or not os.access(path, os.R_OK):
        return f"{status.st_size} {status.st_mtime_ns}"
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
