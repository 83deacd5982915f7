"""The steps of a `Job` as separate processes, for the workflow's cluster jobs."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from ldmm.files.job import Order, open_job
from ldmm.files.outputs import Outputs
from ldmm.files.report import summary
from ldmm.text import parse_size
from ldmm.tiling.plan import Settings
from ldmm.tiling.store import Store

OUTPUTS, TILES = Path("results/cubes"), Path("results/tiles")  # as in workflow/rules/cubes.smk
_SETTINGS = ("method", "denoise", "seed", "fill_bands", "fill_border")
_READING = ("variable", "band_axis", "nodata", "mask")


def order_for(cube: dict[str, Any], jobs: dict[str, Any], threads: int) -> Order:
    """Turn an entry of the config's `cubes` into an order."""
    outputs = Outputs(OUTPUTS / cube["output"], dtype=cube.get("dtype"), overwrite=True)
    if cube.get("std"):
        outputs = replace(outputs, std=outputs.cube.with_suffix(f".std{outputs.cube.suffix}"))
    return Order(
        Path(cube["input"]),
        outputs,
        Settings(**{key: cube[key] for key in _SETTINGS if key in cube}),
        {key: cube[key] for key in _READING if key in cube},
        threads,
        parse_size(jobs["max_memory"]),
        Store(TILES / cube["output"], batch=jobs["tiles_per_job"]),
    )


def prepare(order: Order, listing: str) -> None:
    OUTPUTS.mkdir(parents=True, exist_ok=True)
    with open_job(order) as job:
        job.prepare()
        batches = len(job.store.batches(job.prepared.plan.layout))
    Path(listing).write_text(json.dumps({"batches": batches}))


def restore_batch(order: Order, batch: int) -> None:
    with open_job(order) as job:
        job.rejoin()
        job.restore_tiles(job.store.batches(job.prepared.plan.layout)[batch])


def finish(order: Order, summary_path: str) -> None:
    with open_job(order) as job:
        job.rejoin()
        facts = summary(job.prepared.plan, job.finish())
    Path(summary_path).write_text(
        "".join(f"{key}: {text}\n" for key, text in facts.items()), "utf-8"
    )
