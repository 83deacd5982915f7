"""Count each run's failures, and tell the user. A `stem` is a run's path without its ending."""

import json
from collections.abc import Iterable
from pathlib import Path


def count(stem: str) -> int:
    """The count is no output of a rule, since Snakemake deletes those before it runs one."""
    path = Path(f"{stem}.failures")
    return len(path.read_bytes()) if path.exists() else 0


def add(stem: str) -> None:
    with Path(f"{stem}.failures").open("ab") as file:
        file.write(b"x")


def explained(runs: Iterable[tuple[str, str, str]]) -> str:
    """Return a few lines on each method that failed. A run is its label, its stem and its log."""
    by_method: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for label, stem, log in runs:
        if (path := Path(f"{stem}.timing.json")).exists():
            record = json.loads(path.read_text("utf-8"))
            if (status := record.get("status", "ok")) != "ok":
                by_method.setdefault((label, status), []).append((record["reason"], log))
    lines = []
    for (label, status), ((reason, log), *others) in by_method.items():
        runs_text = f" in {len(others) + 1} runs. The first" if others else ""
        lines.append(f"{label} {status}{runs_text}: {reason}\n  Its log is {log}")
    return "\n".join(lines + ["The next run tries again."] * bool(lines))
