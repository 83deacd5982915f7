"""HDF5 files through h5py, for the formats that are built on them."""

import copy
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from ldmm.cube import Origin
from ldmm.io import cf
from ldmm.io.named import Container, Original, Variable, itself, last_part
from ldmm.io.source import Request, Source
from ldmm.io.variables import open_cube

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BOOKKEEPING = ("DIMENSION_", "REFERENCE_LIST", "CLASS", "NAME", "_Netcdf4", "_NCProp", "_nc3")
_LONGEST_ATTRIBUTE = 60_000  # HDF5 allows 64 KiB


def open_file(request: Request) -> h5py.File:
    return request.resources.enter_context(h5py.File(request.path, "r", locking=False))


class _QuietFile(io.FileIO):
    """Keeps a write error from HDF5, which cannot close a file after one and crashes at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


@contextmanager
def for_writing(
    path: Path, mode: str = "w", opener: Any = h5py.File, **options: Any
) -> Iterator[Any]:
    with _QuietFile(path, "w+" if mode == "w" else mode) as stream:
        try:
            with opener(stream, mode, **options) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    found = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            bare_dimension = str(cf.plain(node.attrs.get("NAME", ""))).startswith(
                "This is a netCDF"
            )
            if not bare_dimension:
                found[name] = node

    file.visititems(visit)
    return found


def attributes(node: Any) -> dict[str, Any]:
    keys = [key for key in node.attrs if not key.startswith(_BOOKKEEPING)]
    return cf.plain_attributes({key: node.attrs[key] for key in keys})


def variables_of(file: h5py.File) -> dict[str, Variable]:
    def axis_names(name: str, dataset: h5py.Dataset) -> list[str]:
        if dataset.is_scale and dataset.ndim == 1:
            return [last_part(name)]
        return [last_part(axis[0].name) if len(axis) else axis.label for axis in dataset.dims]

    return {
        name: Variable(
            dataset.shape,
            dataset.dtype,
            partial(itself, dataset),
            attributes=attributes(dataset),
            axis_names=axis_names(name, dataset),
        )
        for name, dataset in datasets(file).items()
    }


def open_copyable(request: Request, file: h5py.File, variables: dict[str, Variable]) -> Source:
    """Find the cube, and note the file so that outputs can be copies of it."""
    source = open_cube(request, variables, windowed=True, file_attributes=attributes(file))
    container, path = Container.of(source.header), request.path.resolve()
    stored = variables.get(str(container.variable))
    if stored and (len(stored.shape) == 3 or (*stored.shape, 1) == source.shape):
        as_read = copy.deepcopy(replace(source.header, _origin=Origin()))
        container.original = Original(path, Original.stamp_of(path), source.shape, as_read)
    return source


def storable(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that HDF5 can hold. The metadata record holds them all."""
    kept = {}
    for key, given in attributes.items():
        value = cf.plain(given)
        entries = value if isinstance(value, list) else [value]
        is_numeric = all(type(entry) in (int, float) for entry in entries)
        if key and "\0" not in f"{key}{value}" and 8 * len(str(value)) < _LONGEST_ATTRIBUTE:
            kept[key] = value if is_numeric else str(value)
    return kept
