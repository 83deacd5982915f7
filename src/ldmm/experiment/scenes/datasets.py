"""From an entry of the catalogue to the true cube: read, crop, drop bands, scale."""

import hashlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.cube import Cube
from ldmm.errors import InputError, ReadError, UnknownVariableError, notice
from ldmm.experiment.trials.metrics import scaled_by_band, unit_scaled
from ldmm.io.reading import Reader, open_reader
from ldmm.text import band_list, shape_text

# Of the values that tensorly 0.9 ships, as little-endian uint16.
_INDIAN_PINES_SHA256 = "36468dd7336c8bd37a80cced54362ea426f226703f3797ba494556fd8134e77f"


def indian_pines() -> np.ndarray:
    from tensorly.datasets import load_indian_pines

    return np.asarray(load_indian_pines().tensor)


def load(name: str, entry: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the truth, scaled to [0, 1], and what the tables need to know of it."""
    if "file" in entry:
        with ExitStack() as resources:
            reader = _open(entry, resources)
            reader.question_band_axis()
            shape = reader.source.shape
            cube = Cube(*reader.window(*(box := crop_box(name, shape, entry["crop"]))))
            digest = _files_digest(reader.files)
        checksum = _checksum_verdict(entry)
    else:
        whole = indian_pines()
        shape = whole.shape
        cube = Cube(whole[box := crop_box(name, shape, entry["crop"])])
        digest = hashlib.sha256(np.ascontiguousarray(whole, "<u2").tobytes()).hexdigest()
        checksum = "matches" if digest == _INDIAN_PINES_SHA256 else "differs"
    cube.observed[..., dropped_bands(name, str(entry.get("drop_bands", "")), shape[2])] = False
    scaling = entry.get("scaling", "cube")
    scaled = scaled_by_band if scaling == "band" else unit_scaled
    truth = scaled(complete_bands(cube, f"Scene {name}"))
    return truth, {
        "shape": truth.shape,
        "crop_row": box[0].start,
        "crop_column": box[1].start,
        "dropped_bands": band_list(np.flatnonzero(~cube.observed.any(axis=(0, 1)))),
        "scaling": scaling,
        "scene_sha256": digest,
        "verified": checksum == "matches",
        "checksum": checksum,
        "is_whole_indian_pines": "file" not in entry and truth.shape == shape,
    }


def _files_digest(files: list[Path]) -> str:
    """For a single file, this is what `sha256sum` prints."""
    digest = hashlib.sha256()
    for path in sorted(path for file in files for path in [file, *file.rglob("*")]):
        if path.is_file():
            with path.open("rb") as stream:
                while chunk := stream.read(2**20):
                    digest.update(chunk)
    return digest.hexdigest()


def _open(entry: dict[str, Any], resources: ExitStack) -> Reader:
    """Open the entry's `variable`, or else the only cube: each copy of a scene has its own name."""
    options = {key: entry[key] for key in ("band_axis", "nodata") if key in entry}
    variable = entry.get("variable")
    try:
        return resources.enter_context(open_reader(entry["file"], variable=variable, **options))
    except UnknownVariableError as error:
        try:
            reader = resources.enter_context(open_reader(entry["file"], **options))
        except ReadError:
            raise error from None
    notice(f"{entry['file']} has no array named {variable!r}, so its only cube is used.")
    return reader


def _checksum_verdict(entry: dict[str, Any]) -> str:
    if "checksum" not in entry:
        return "none"
    from ldmm.experiment.scenes.download import matches  # `ldmm demo` runs without its imports

    if (path := Path(entry["file"])).is_file() and matches(path, entry["checksum"]):
        return "matches"
    notice(f"{path} does not match the scene's checksum, so it is marked unverified.")
    return "differs"


def complete_bands(cube: Cube, name: str) -> np.ndarray:
    """Return the data without its empty bands, if nothing else is missing."""
    used = cube.observed.any(axis=(0, 1))
    if not used.any() or not cube.observed[..., used].all():
        raise InputError(
            f"{name} has {np.count_nonzero(~cube.observed):,} missing voxels, so it cannot serve "
            "as the truth. Use a complete cube or crop; to fill this one, use `ldmm restore`."
        )
    if not used.all():
        notice(f"{name}: these empty bands are left out: {band_list(np.flatnonzero(~used))}.")
    return cube.data[..., used]


def crop_box(name: str, shape: tuple[int, ...], crop: dict[str, Any]) -> tuple[slice, slice]:
    size = np.minimum(crop.get("size", shape[:2]), shape[:2])
    origin = crop.get("origin", "centre")
    origin = (shape[:2] - size) // 2 if isinstance(origin, str) else np.array(origin)
    if np.any(origin + size > shape[:2]):
        raise InputError(
            f"Scene {name} is {shape_text(shape[:2])}, so a crop of {shape_text(size)} at "
            f"{origin.tolist()} leaves it. Change the crop's origin or size."
        )
    rows, columns = (
        slice(int(first), int(first + n)) for first, n in zip(origin, size, strict=True)
    )
    return rows, columns


def dropped_bands(name: str, listing: str, bands: int) -> list[int]:
    dropped: list[int] = []
    for run in filter(None, listing.split(",")):
        first, last = int(run.partition("-")[0]), int(run.rpartition("-")[2])
        if not 1 <= first <= last <= bands:
            raise InputError(
                f"Scene {name} has bands 1 to {bands}, not {run.strip()}. Mend drop_bands."
            )
        dropped += range(first - 1, last)
    return dropped
