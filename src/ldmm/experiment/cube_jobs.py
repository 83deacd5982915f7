"""The steps of the driver as separate processes, for the workflow's cluster jobs."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from ldmm.engine.outputs import Outputs
from ldmm.engine.plan import Settings
from ldmm.engine.store import Store
from ldmm.io.formats.envi_files import DATA_SUFFIXES
from ldmm.io.reading import files_of
from ldmm.job import Job
from ldmm.report.summary import summary
from ldmm.text import parse_size

OUTPUTS, TILES = Path("results/cubes"), Path("results/tiles")  # as in workflow/rules/cubes.smk
_SETTINGS = ("method", "denoise", "seed", "fill_bands", "fill_border", "find_faults")
_READING = ("variable", "band_axis", "nodata", "mask")


def job_for(cube: dict[str, Any], jobs: dict[str, Any], threads: int) -> Job:
    """Turn an entry of the config's `cubes` into a job."""
    outputs = Outputs(OUTPUTS / cube["output"], dtype=cube.get("dtype"), overwrite=True)
    beside: dict[str, Any] = {
        layer: outputs.cube.with_suffix(f".{layer}{outputs.cube.suffix}")
        for layer in ("std", "flagged")
        if cube.get(layer)
    }
    outputs = replace(outputs, **beside)
    options = {"fast": True} if cube.get("fast") else {}
    return Job(
        Path(cube["input"]),
        outputs,
        Settings(**{key: cube[key] for key in _SETTINGS if key in cube}, options=options),
        {key: cube[key] for key in _READING if key in cube},
        threads,
        parse_size(jobs["max_memory"]),
        Store(TILES / cube["output"], batch=jobs["tiles_per_job"]),
    )


def _remove_orphan(job: Job) -> None:
    """Before a rerun Snakemake deletes an ENVI header, but does not know of its data file."""
    if (header := job.outputs.cube).suffix.lower() == ".hdr" and not header.exists():
        has_ending = Path(header.stem).suffix.lower() in DATA_SUFFIXES[1:]
        data = header.with_suffix("" if has_ending else ".img")
        if data.resolve() not in [file.resolve() for file in files_of(job.path)]:
            data.unlink(missing_ok=True)


def prepare(job: Job, listing: str) -> None:
    OUTPUTS.mkdir(parents=True, exist_ok=True)
    _remove_orphan(job)
    with job.open() as (driver, sink):
        layout = driver.prepare().layout
    Path(listing).write_text(json.dumps({"batches": len(sink.store.batches(layout))}))


def restore_batch(job: Job, batch: int) -> None:
    _remove_orphan(job)
    with job.open() as (driver, sink):
        plan = sink.rejoin()
        driver.restore_tiles(plan, sink.store.batches(plan.layout)[batch])


def finish(job: Job, summary_path: str) -> None:
    _remove_orphan(job)
    with job.open() as (driver, sink):
        plan = sink.rejoin()
        facts = summary(plan, driver.finish(plan))
    Path(summary_path).write_text(
        "".join(f"{key}: {text}\n" for key, text in facts.items()), "utf-8"
    )
