"""The array `ldmm_metadata`, which keeps what a file of named arrays has no place for."""

import json
from collections.abc import Callable, Mapping
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import PER_BAND, Header
from ldmm.errors import ReadError, notice
from ldmm.io import cf
from ldmm.io.limits import check_claim
from ldmm.io.named import BAND_LISTS, Container, Variable, last_part
from ldmm.io.source import Content
from ldmm.text import some_of

RECORD = "ldmm_metadata"
RECORD_VERSION = 1
_RECORDED = ("wavelength_units", "band_names", "nodata", "scales", "offsets", "crs", "transform")
_FROM_JSON: dict[str, Any] = {"scales": np.array, "offsets": np.array, "transform": tuple}


def load_record(path: Path, variables: Mapping[str, Variable]) -> dict[str, Any]:
    if RECORD not in variables:
        return {}
    check_claim(path, (stored := variables[RECORD]).shape, stored.dtype)
    try:
        is_bytes = stored.long_axes == 1 and stored.dtype.kind in "iu"
        record = json.loads(stored.load().astype(np.uint8).tobytes() if is_bytes else "")
    except ValueError:  # as after arithmetic on a whole xarray Dataset
        notice(f"Another program has changed {RECORD} in {path.name}, so it is not used.")
        return {}
    if record["version"] > RECORD_VERSION:
        raise ReadError(f"{path} was written by a newer hsi-ldmm. Upgrade to read it.")
    return record


def recorded_axes(record: dict[str, Any], shape: tuple[int, ...], names: list[str]) -> Axes | None:
    """Return the axes that we stored the cube with, unless the file names them itself."""
    if not record or any(names):
        return None
    roles = record.get("axes", (0, 1, 2, None))
    return Axes(shape, *roles) if record.get("rank", 3) == len(shape) else None


def apply_record(
    record: dict[str, Any], header: Header, attributes: dict[str, Any] | None, bands: int
) -> None:
    """Fill the header with what the cube's `attributes` have no place for.

    They win over the record, for another program may have edited them. Those that are only copies
    of the recorded metadata, and so were never ours to obey, are taken out.
    """
    header.metadata |= record.get("metadata", {})
    for key in _RECORDED:
        if (value := record.get(key)) is None:
            continue
        if key in PER_BAND and len(value) != bands:
            notice(
                f"The cube has lost or gained bands since we wrote it, so its {key} are dropped."
            )
        else:
            setattr(header, key, _FROM_JSON[key](value) if key in _FROM_JSON else value)
    if attributes is None:
        return
    header.nodata = None
    if cf.packing(header):
        header.scales = header.offsets = None
    elif header.scales is not None or header.offsets is not None:
        _fold_in_packing(header, attributes)
    for key in attributes.keys() & header.metadata.keys():
        own, recorded = attributes[key], header.metadata[key]
        if str(own) != str(recorded) and (cf.numbers(own) or None) != cf.numbers(recorded):
            del header.metadata[key]
        elif isinstance(own, str) or key not in (*cf.PACKING, "_FillValue"):
            del attributes[key]


def _fold_in_packing(header: Header, attributes: dict[str, Any]) -> None:
    """Combine the file's one scale and offset with those by band in our record.

    Another program sees only the stored values. If it packs them again, both packings apply.
    """
    if any(key in attributes for key in cf.PACKING):
        scale, offset = (cf.numbers(attributes.pop(key, None)) for key in cf.PACKING)
        scales = 1.0 if header.scales is None else header.scales
        offsets = 0.0 if header.offsets is None else header.offsets
        factors = scales * (scale or [1])[0], offsets + scales * (offset or [0])[0]
        header.scales, header.offsets = np.array(np.broadcast_arrays(*factors))


def record_of(header: Header, name: str, axes: Axes | None) -> np.ndarray:
    record = {key: getattr(header, key) for key in _RECORDED}
    record |= {"version": RECORD_VERSION, "variable": name, "metadata": header.metadata}
    if axes:
        record |= {"axes": axes.roles, "rank": len(axes.shape)}
    if header._origin.times:
        record["time_attributes"] = header._origin.times.attributes
    return np.frombuffer(json.dumps(record, default=cf.plain).encode(), np.uint8)


class Beside(NamedTuple):
    name: str  # to store the cube under
    arrays: dict[str, Any]  # to store beside it
    names: dict[str, str]  # that the input's arrays and the band lists get


def beside_cube(content: Content, rename: Callable[[str], str] = str) -> Beside:
    """`rename` makes a name fit for the format. Arrays that it would confuse keep their groups."""
    header, axes = content.header, content.header._origin.folded_axes(content.shape)
    container = Container.of(header)
    name, companions = rename(container.variable or "data"), container.companions
    if dropped := [key for key, array in companions.items() if array is None]:
        notice(f"Only small numeric arrays are copied to the output, so not {some_of(dropped)}.")
    given = {}  # the band lists come first, and so keep the names that they are known by
    for target, aliases in BAND_LISTS.items():
        if (values := getattr(header, target)) is not None:
            by_date = values.reshape(axes.date_count if axes else 1, -1)
            values = by_date[0] if (by_date == by_date[0]).all() else values
            key = container.list_names.get(target, aliases[0])
            given[key] = values.astype(np.uint8) if values.dtype == bool else values
    given |= {k: array for k, array in companions.items() if array is not None and k not in given}
    if (
        header._origin.times
        and (dates := container.dates_name(axes))
        and dates not in map(last_part, given)
    ):
        given[dates] = header._origin.times.values
    names: dict[str, str] = {}
    taken = {name, RECORD}
    for key in given:
        tried = chain([key, key.replace("/", "_")], (f"n{n}_{last_part(key)}" for n in count(2)))
        names[key] = next(new for new in map(rename, tried) if new not in taken)
        taken.add(names[key])
    arrays = {names[key]: array for key, array in given.items()}
    return Beside(name, arrays | {RECORD: record_of(header, name, axes)}, names)
