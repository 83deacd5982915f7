"""Which files each scene of a folder's run gets."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ldmm.batch.ledger import SUMMARY
from ldmm.errors import InputError, LdmmError
from ldmm.io import formats
from ldmm.io.reading import files_of
from ldmm.job import Job

_COMPRESSED = (".gz", ".fz")
_STAND_INS = {"vendor": ".hspy", "zarr": ".nc"}  # for formats that are only read; else a GeoTIFF


def is_folder(text: str) -> bool:
    """Tell whether the text names a folder: one that exists, or any name that ends in a slash."""
    return text.endswith(("/", os.sep)) or Path(text).is_dir()


def distinct_scenes(paths: list[Path]) -> list[Path]:
    """Return one path to a scene. A glob finds both files of an ENVI cube: its header stays."""
    scenes: dict[frozenset[Path], Path] = {}
    for path in paths:
        files = frozenset(file.resolve() for file in files_of(path)) or frozenset([path])
        if files not in scenes or path.suffix.lower() == ".hdr":
            scenes[files] = path
    return list(scenes.values())


def output_name(path: Path, format: str | None = None) -> Path:
    """Return the input's own name, with another ending if its format cannot be written."""
    name = Path(path.resolve().name if path.name in ("", "..") else path.name)
    name = Path(name.stem) if name.suffix.lower() in _COMPRESSED else name
    if format is not None:
        endings = formats.of_output(name, format).suffixes or _endings_of_twin(format)
        return name if name.suffix.lower() in endings else Path(name.stem + endings[0])
    if (known := formats.by_suffix(name)) and known.write and not path.is_dir():
        return name
    try:
        own = formats.of_input(path)
    except (LdmmError, OSError):  # its turn will say why
        return Path(f"{name.stem}.tif")
    ending = own.suffixes[0] if own.write and own.suffixes else _STAND_INS.get(own.name, ".tif")
    return Path(name.stem + ending)


def _endings_of_twin(format: str) -> tuple[str, ...]:
    """Return the endings for a format that has none of its own: MATLAB v7.3 or the TIFF stack."""
    return next(own.suffixes for own in formats.every() if own.variant == format.lower())


def jobs_for(template: Job, side_files: dict[str, str | None]) -> list[Job]:
    """Return a job to a scene. The template's output is the folder, and its paths the scenes."""
    folder, jobs = template.outputs.cube, []
    for path in distinct_scenes(template.paths):
        name = output_name(path, template.outputs.format)
        own: dict[str, Any] = {"cube": folder / name}
        own |= {
            key: _side_file(key, text, folder, name) for key, text in side_files.items() if text
        }
        jobs.append(replace(template, path=path, outputs=replace(template.outputs, **own)))
    _check_names(jobs, folder)
    return jobs


def _side_file(kind: str, given: str, folder: Path, name: Path) -> Path:
    """`std.tif` becomes `a.std.tif` beside the cube, and `errors/` becomes `errors/a.std.hdr`."""
    if is_folder(given):
        return Path(given, name.stem + (".html" if kind == "report" else f".{kind}{name.suffix}"))
    place = Path(given).parent if os.path.dirname(given) else folder  # noqa: PTH120  ("./" counts)
    return place / f"{name.stem}.{Path(given).name}"


def _check_names(jobs: list[Job], folder: Path) -> None:
    """Refuse outputs that are inputs or share a name. Many disks ignore letter case, as we do."""
    inputs = {file.resolve(): job.paths[0] for job in jobs for file in files_of(job.paths[0])}
    taken = {str(folder.resolve() / SUMMARY).casefold(): "the folder's summary"}
    for job in jobs:
        scene, cube = str(job.paths[0]), job.outputs.cube
        for path in job.outputs.named:
            if path.resolve() in inputs:
                raise InputError(f"The output {path} is also an input. Choose another folder.")
        for path in (cube.with_suffix(""), *job.outputs.named):
            if (other := taken.setdefault(str(path.resolve()).casefold(), scene)) != scene:
                raise InputError(
                    f"{other} and {scene} would both be named {path.name} in {path.parent}. Rename "
                    "one, or restore them into two folders."
                )
