"""The conda environment that `snakemake --sdm conda` builds."""

import hashlib
import shlex
from pathlib import Path

import yaml

from ldmm.io import atomic


def anchored_environment(root: Path, folder: Path) -> Path:
    """Write `root`'s environment.yml to `folder` with absolute paths, and return the file.

    Snakemake copies the file elsewhere before pip runs, which would break relative ones.
    """
    environment = yaml.safe_load((root / "environment.yml").read_text("utf-8"))
    (section,) = (entry for entry in environment["dependencies"] if isinstance(entry, dict))
    section["pip"] = [_anchored(line, root.resolve()) for line in section["pip"]]
    # Snakemake builds anew when this text changes, so it must change with the pins.
    pins = b"".join((root / name).read_bytes() for name in ("constraints.txt", "pyproject.toml"))
    text = f"# {hashlib.sha256(pins).hexdigest()}\n{yaml.safe_dump(environment, width=10_000)}"
    path = folder.resolve() / "environment.yml"
    if not path.exists() or path.read_text("utf-8") != text:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic.staged() as stand_in:
            stand_in(path).write_text(text, "utf-8")
    return path


def _anchored(line: str, root: Path) -> str:
    flag, _, target = line.partition(" ")
    if flag == "--constraint":
        return f"{flag} {(root / target).as_uri()}"
    if flag == "--editable":
        path, bracket, extras = target.partition("[")
        return f"{flag} {shlex.quote(f'{root / path}{bracket}{extras}')}"
    return line
