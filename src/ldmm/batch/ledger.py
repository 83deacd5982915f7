"""What has been done in a folder: a hidden record to each scene, and summary.csv for the user."""

import csv
import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ldmm.errors import WriteError
from ldmm.io import atomic
from ldmm.io.reading import files_of, split_variable
from ldmm.job import Job
from ldmm.text import shape_text, spreadsheet_safe

SUMMARY = "summary.csv"
COLUMNS = (
    "scene",
    "output",
    "shape",
    "noise",
    "faults",
    "estimate",
    "notices",
    "time",
    "status",
    "error",
)
VERSION = 1
_RECORDS = ".ldmm-scenes"


def identity(job: Job) -> str:
    """Hash what the restored cube depends on: the options, and each input's size and date."""
    beside = job.noise, job.variance, job.dark, job.white, job.guide, job.reading.get("mask")
    paths = [*job.paths, *(split_variable(str(text))[0] for text in beside if text is not None)]
    files = [
        file for path in paths for own in files_of(path) for file in [own, *sorted(own.rglob("*"))]
    ]
    stamps = [(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.is_file()]
    asked = (
        vars(job.settings)
        | job.reading
        | {"dtype": job.outputs.dtype, "format": job.outputs.format}
    )
    # Options that are off are left out, so that a release with more of them still finds these.
    given = {
        key: value for key, value in asked.items() if value or (value == 0 and value is not False)
    }
    text = json.dumps([stamps, given, beside], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass
class Ledger:
    folder: Path
    earlier: dict[str, dict[str, Any]]  # the facts of finished scenes, by their outputs' names
    now: list[dict[str, Any]] = field(default_factory=list)  # those of this run's scenes, in turn

    @classmethod
    def of(cls, folder: Path, overwrite: bool) -> "Ledger":
        records = folder / _RECORDS
        if (folder / SUMMARY).exists() and not (records.is_dir() or overwrite):
            raise WriteError(
                f"{folder / SUMMARY} already exists. Choose another folder, or pass --overwrite."
            )
        records.mkdir(exist_ok=True)
        found = {path.stem: _loaded(path) for path in sorted(records.glob("*.json"))}
        finished = {name: own["facts"] for name, own in found.items() if own and own["facts"]}
        return cls(
            folder, {name: own for name, own in finished.items() if (folder / name).exists()}
        )

    def _path(self, job: Job) -> Path:
        return self.folder / _RECORDS / f"{job.outputs.cube.name}.json"

    def entry(self, job: Job) -> dict[str, Any] | None:
        return _loaded(self._path(job))

    def files(self, entry: dict[str, Any]) -> list[Path]:
        return [(self.folder / name).resolve() for name in entry.get("files", [])]

    def is_finished(self, job: Job, entry: dict[str, Any]) -> bool:
        files = self.files(entry)
        has_all = {path.resolve() for path in job.outputs.named} <= set(files)
        return bool(entry["facts"] and has_all and all(map(Path.exists, files)))

    def begin(self, job: Job, key: str, files: list[Path]) -> None:
        """Note the files before they exist. After a kill they are then known as this job's."""
        names = [os.path.relpath(path.resolve(), self.folder.resolve()) for path in files]
        self._save(job, {"version": VERSION, "key": key, "files": names, "facts": None})

    def finish(self, job: Job, facts: dict[str, Any]) -> None:
        self._save(job, (self.entry(job) or {}) | {"facts": facts})

    def _save(self, job: Job, entry: dict[str, Any]) -> None:
        with atomic.staged() as stand_in:
            stand_in(self._path(job)).write_text(json.dumps(entry), "utf-8")

    def write_summary(self, jobs: list[Job], latest: dict[str, Any]) -> None:
        """List this run's scenes so far, and then all others that the folder holds."""
        self.earlier.pop(jobs[len(self.now)].outputs.cube.name, None)
        self.now.append(latest)
        with (
            atomic.staged() as stand_in,
            stand_in(self.folder / SUMMARY).open(
                "w", encoding="utf-8-sig", errors="replace", newline=""
            ) as file,
        ):
            table = csv.writer(file, lineterminator="\n")
            table.writerows([COLUMNS, *map(_row, [*self.now, *self.earlier.values()])])


def _loaded(path: Path) -> dict[str, Any] | None:
    try:
        entry = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return None
    return entry if isinstance(entry, dict) and entry.get("version") == VERSION else None


def _row(facts: dict[str, Any]) -> list[str]:
    def number(key: str, style: str) -> str:
        return "" if facts.get(key) is None else f"{facts[key]:{style}}"

    faults = facts.get("faults")
    cells = [
        facts["input"],
        Path(facts["output"]).name if "output" in facts else "",
        shape_text(facts.get("shape", ())).replace(" × ", "x"),
        number("noise", ".4g"),
        "" if faults is None else str(sum(faults.values())),
        number("estimated_psnr", ".1f"),
        " ".join(facts["notices"]),
        number("seconds", ".1f"),
        "failed" if "error" in facts else "ok",
        facts.get("error", ""),
    ]
    return [spreadsheet_safe(" ".join(cell.split())) for cell in cells]
