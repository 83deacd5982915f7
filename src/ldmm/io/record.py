"""The array `ldmm_metadata`, which keeps what a file of named arrays has no place for."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.cube import Header
from ldmm.errors import ReadError, notice
from ldmm.io import cf
from ldmm.io.named import BAND_LISTS, Container, Variable
from ldmm.io.source import check_claim

RECORD = "ldmm_metadata"
RECORD_VERSION = 1
_RECORDED = ("wavelength_units", "band_names", "nodata", "scales", "offsets", "crs", "transform")
_FROM_JSON: dict[str, Any] = {"scales": np.array, "offsets": np.array, "transform": tuple}


def load_record(path: Path, variables: Mapping[str, Variable]) -> dict[str, Any]:
    if RECORD not in variables:
        return {}
    check_claim(path, variables[RECORD].shape, variables[RECORD].dtype)
    record = json.loads(variables[RECORD].load().astype(np.uint8).tobytes())
    if record["version"] > RECORD_VERSION:
        raise ReadError(f"{path} was written by a newer hsi-ldmm. Upgrade to read it.")
    return record


def apply_record(record: dict[str, Any], header: Header) -> None:
    header.metadata |= record.get("metadata", {})
    for key in _RECORDED:
        if (value := record.get(key)) is not None:
            setattr(header, key, _FROM_JSON[key](value) if key in _FROM_JSON else value)


def record_of(header: Header, name: str) -> np.ndarray:
    record = {key: getattr(header, key) for key in _RECORDED}
    record |= {"version": RECORD_VERSION, "variable": name, "metadata": header.metadata}
    return np.frombuffer(json.dumps(record, default=cf.plain).encode(), np.uint8)


def beside_cube(header: Header, rename: Callable[[str], str] = str) -> tuple[str, dict[str, Any]]:
    """Return the name to store the cube under, and the arrays to store beside it."""
    container = Container.of(header)
    name, companions = rename(container.variable or "data"), container.companions
    if dropped := [key for key, array in companions.items() if array is None]:
        notice(f"Only small numeric arrays are copied to the output, so not {', '.join(dropped)}.")
    arrays = {rename(key): array for key, array in companions.items() if array is not None}
    for target, aliases in BAND_LISTS.items():
        if (values := getattr(header, target)) is not None:
            key = rename(container.list_names.get(target, aliases[0]))
            arrays[key] = values.astype(np.uint8) if values.dtype == bool else values
    arrays[RECORD] = record_of(header, name)
    arrays.pop(name, None)
    return name, arrays
