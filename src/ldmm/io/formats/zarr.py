"""Zarr stores in a local folder, versions 2 and 3. They are read, but not written."""

import base64
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.errors import ReadError
from ldmm.io import cf
from ldmm.io.backend import Format
from ldmm.io.named import Variable
from ldmm.io.source import Request, Source
from ldmm.io.variables import open_cube


def _recognises(path: Path, start: bytes) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def _variable(array: Any) -> Variable:
    attributes = dict(array.attrs)
    names = attributes.pop("_ARRAY_DIMENSIONS", None)
    if names and array.metadata.fill_value is not None:  # where xarray keeps it in version 2
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    if isinstance(fill := attributes.get("_FillValue"), str) and len(fill) == 12:  # and in 3
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")[0]
    names = names or getattr(array.metadata, "dimension_names", None) or ()
    return Variable.of(
        array,
        chunks=tuple(array.chunks),
        attributes=cf.plain_attributes(attributes),
        axis_names=[name or "" for name in names],
    )


def open_source(request: Request) -> Source:
    try:
        import zarr
        from zarr.storage import LocalStore
    except ImportError:
        raise ReadError(
            f"{request.path} is a Zarr store. To read it: pip install 'zarr>=3'"
        ) from None
    root = zarr.open(LocalStore(request.path.resolve(), read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        return open_cube(request, {"data": _variable(root)}, windowed=True, file_attributes={})
    members = sorted(root.members(max_depth=None), key=lambda member: member[0])
    variables = {name: _variable(node) for name, node in members if isinstance(node, zarr.Array)}
    attributes = cf.plain_attributes(dict(root.attrs))
    return open_cube(request, variables, windowed=True, file_attributes=attributes)


FORMAT = Format(name="zarr", title="Zarr", recognises=_recognises, open=open_source)
