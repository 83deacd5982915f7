"""The steps of the driver as separate processes, for the workflow's cluster jobs."""

import glob
import json
import re
import tempfile
from pathlib import Path
from typing import Any

from ldmm.batch import naming
from ldmm.engine import component_files
from ldmm.engine.outputs import Outputs
from ldmm.engine.plan import Settings
from ldmm.engine.store import Store
from ldmm.errors import InputError
from ldmm.experiment.wording import in_config_words
from ldmm.io import formats
from ldmm.io.noise import is_number
from ldmm.io.reading import files_of, paths_of, split_variable
from ldmm.job import Job
from ldmm.report.summary import cube_fact, summary
from ldmm.text import parse_size

_SETTINGS: tuple[str, ...] = (
    "method",
    "denoise",
    "seed",
    "fill_bands",
    "fill_border",
    "find_faults",
    "repair",
)
_SETTINGS += ("assume",)
_BESIDE = ("noise", "variance", "dark", "white", "guide")
_READING = ("variable", "band_axis", "nodata", "mask")


def expanded(cubes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return an entry to each file that a glob finds. A `*` in its `output` is that file's stem."""
    found = []
    for cube in cubes:
        given, pattern = cube["input"], cube.get("output")
        is_glob = isinstance(given, str) and glob.has_magic(given) and not Path(given).exists()
        if is_glob and pattern and "*" not in pattern:
            raise InputError(
                f"{given} may find several files. Put a * in `output`, or leave that out."
            )
        # A glob that finds nothing stays, so that asking for the cubes names it as missing.
        matches = sorted(glob.glob(given, recursive=True)) if is_glob else []  # noqa: PTH207
        for own in [*map(str, naming.distinct_scenes([*map(Path, matches)]))] or [given]:
            name = naming.output_name(paths_of(own)[0])
            stem = re.sub(r"[^\w.-]", "_", name.stem)
            found.append(
                cube | {"input": own, "output": (pattern or f"*{name.suffix}").replace("*", stem)}
            )
    return found


def _outputs(cube: dict[str, Any]) -> dict[str, Any]:
    """Return the files to write for an entry of `cubes`, under the workflow's output `folder`."""
    path = Path(cube["folder"], "cubes", cube["output"])
    layers = [layer for layer in ("std", "flagged", "components") if cube.get(layer)]
    return {"cube": path} | {layer: path.with_suffix(f".{layer}{path.suffix}") for layer in layers}


def _report(cube: dict[str, Any]) -> Path | None:
    return _outputs(cube)["cube"].with_suffix(".html") if cube.get("report") else None


def _files(output: Path) -> list[Path]:
    """Return the files that make up an output, as its format names them in an empty folder."""
    with tempfile.TemporaryDirectory() as empty:
        files = formats.of_output(output, None).output_files(Path(empty, output.name))
    return [output.with_name(file.name) for file in files]


def output_files(cube: dict[str, Any]) -> list[str]:
    """Return every file that an entry of the config's `cubes` gives, but its summary."""
    files = [file for output in _outputs(cube).values() for file in _files(output)]
    if (maps := _outputs(cube).get("components")) and not formats.of_output(
        maps, None
    ).holds_arrays:
        files.append(component_files.table_beside(maps))
    return [file.as_posix() for file in filter(None, [*files, _report(cube)])]


def input_files(cube: dict[str, Any]) -> list[str]:
    """Return every file that an entry of the config's `cubes` reads."""
    paths = [path for key in ("input", "mask") if key in cube for path in paths_of(cube[key])]
    named = (cube[key] for key in _BESIDE if key in cube and not is_number(cube[key]))
    paths += [split_variable(text)[0] for text in named]
    return [str(file) for path in dict.fromkeys(paths) for file in files_of(path)]


def settings_of(cube: dict[str, Any]) -> Settings:
    if "noise" in cube and "variance" in cube:
        raise InputError("noise and variance say the same thing. Give one of them.")
    options = {"fast": True} if cube.get("fast") else {}
    return Settings.of(**{key: cube[key] for key in _SETTINGS if key in cube}, options=options)


def job_for(cube: dict[str, Any], jobs: dict[str, Any], threads: int) -> Job:
    """Turn an entry of the config's `cubes` into a job."""
    outputs = Outputs(
        **_outputs(cube), report=_report(cube), dtype=cube.get("dtype"), overwrite=True
    )
    return Job(
        paths_of(cube["input"]),
        outputs,
        settings_of(cube),
        {key: cube[key] for key in _READING if key in cube},
        threads,
        parse_size(jobs["max_memory"]),
        Store(Path(cube["folder"], "tiles", cube["output"]), batch=jobs["tiles_per_job"]),
        **{key: cube.get(key) for key in _BESIDE},
    )


def _remove_orphans(job: Job) -> None:
    """An ENVI data file whose header is gone would pass for someone else's, and stop the job."""
    inputs = [file.resolve() for path in paths_of(job.path) for file in files_of(path)]
    for output in filter(
        None, (job.outputs.cube, job.outputs.std, job.outputs.flagged, job.outputs.components)
    ):
        for file in [] if output.exists() else _files(output):
            if file.resolve() not in inputs:
                file.unlink(missing_ok=True)


def prepare(job: Job, listing: str) -> None:
    job.outputs.cube.parent.mkdir(parents=True, exist_ok=True)
    _remove_orphans(job)
    with job.open() as (driver, sink):
        layout = driver.prepare().layout
    Path(listing).write_text(json.dumps({"batches": len(sink.store.batches(layout))}))


def restore_batch(job: Job, batch: int) -> None:
    _remove_orphans(job)
    with job.open() as (driver, sink):
        plan = sink.rejoin()
        driver.restore_tiles(plan, sink.store.batches(plan.layout)[batch])


def finish(job: Job, summary_path: str) -> None:
    _remove_orphans(job)
    with job.open() as (driver, sink):
        plan = sink.rejoin()
        facts = cube_fact(sink.reader.source) | summary(plan, driver.finish(plan))
    Path(summary_path).write_text(
        "".join(f"{key}: {in_config_words(text)}\n" for key, text in facts.items()), "utf-8"
    )
