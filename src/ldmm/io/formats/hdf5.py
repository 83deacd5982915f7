"""HDF5. NetCDF-4 is HDF5 too, and is read here."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ldmm.cube import Header
from ldmm.io.backend import Format, starts_with
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import (
    BAND_LISTS,
    Container,
    Variable,
    beside_cube,
    exact_number,
    open_cube,
    plain,
)

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NODATA_KEYS = ("_fillvalue", "missing_value", "nodata", "data_ignore_value", "data ignore value")
_BAND_AXES = (*BAND_LISTS["wavelengths"], "band", "bands", "channel", "channels", "spectral")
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
def create_file(path: Path, opener: Any = h5py.File, **options: Any) -> Iterator[Any]:
    with _QuietFile(path, "w+") as stream:
        try:
            with opener(stream, "w", **options) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def itself(dataset: h5py.Dataset) -> h5py.Dataset:
    return dataset


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    found = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            bare_dimension = str(plain(node.attrs.get("NAME", ""))).startswith("This is a netCDF")
            if not bare_dimension:
                found[name] = node

    file.visititems(visit)
    return found


def _attributes(node: Any) -> dict[str, Any]:
    values = {key: plain(node.attrs[key]) for key in node.attrs if not key.startswith(_BOOKKEEPING)}
    return {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in values.items()}


def _axis_names(dataset: h5py.Dataset) -> list[str]:
    return [axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims]


def open_source(request: Request) -> Source:
    file = open_file(request)
    found = datasets(file)
    variables = {}
    for name, dataset in found.items():
        named = [n for n, axis in enumerate(_axis_names(dataset)) if axis.lower() in _BAND_AXES]
        variables[name] = Variable(
            dataset.shape,
            dataset.dtype,
            partial(itself, dataset),
            band_axis=named[0] if named else None,
            attributes=_attributes(dataset),
            axis_names=_axis_names(dataset),
        )
    source = open_cube(request, variables, windowed=True)
    header = source.header
    _interpret(variables[str(Container.of(header).variable)].attributes, header, source.shape[2])
    header._origin = replace(header._origin, file_attributes=_attributes(file))
    return source


def _interpret(attributes: dict[str, Any], header: Header, bands: int) -> None:
    for key, value in attributes.items():
        if key.lower() in _NODATA_KEYS and header.nodata is None:
            header.nodata = exact_number(str(value))
        elif key in ("scale_factor", "add_offset") and np.size(value) in (1, bands):
            target = "scales" if key == "scale_factor" else "offsets"
            setattr(header, target, np.broadcast_to(np.array(value, float), bands).copy())
        elif key.lower() in BAND_LISTS["wavelengths"] and np.shape(value) == (bands,):
            header.wavelengths = np.array(value, float)
        elif key.lower() == "wavelength_units":
            header.wavelength_units = str(value)
        elif key.lower() not in _NODATA_KEYS or exact_number(str(value)) != header.nodata:
            header.metadata.setdefault(key, value)
    for key in [key for key in header.metadata if key.lower() in _NODATA_KEYS]:
        if str(header.metadata[key]) == "nan":
            del header.metadata[key]


def storable(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that HDF5 can hold. The metadata record holds them all."""
    kept = {}
    for key, given in attributes.items():
        value = plain(given)
        entries = value if isinstance(value, list) else [value]
        is_numeric = all(type(entry) in (int, float) for entry in entries)
        if key and "\0" not in f"{key}{value}" and 8 * len(str(value)) < _LONGEST_ATTRIBUTE:
            kept[key] = value if is_numeric else str(value)
    return kept


def cube_attributes(header: Header) -> dict[str, Any]:
    """Return the cube's attributes, with a common scale and offset as the CF conventions ask."""
    attributes = storable(header.metadata)
    for key, values in (("scale_factor", header.scales), ("add_offset", header.offsets)):
        if values is not None and np.ptp(values) == 0:
            attributes[key] = values[0]
    return attributes


def write(paths: list[Path], content: Content) -> None:
    header = content.header
    name, arrays = beside_cube(header)
    with create_file(paths[0]) as file:
        file.attrs.update(storable(header._origin.file_attributes))
        cube = file.create_dataset(name, content.shape, content.dtype)
        for rows, strip in content.strips:
            cube[rows] = strip
        for axis, label in zip(cube.dims, ("row", "column", "band"), strict=True):
            axis.label = label
        cube.attrs.update(cube_attributes(header))
        if header.nodata is not None:
            cube.attrs["_FillValue"] = content.dtype.type(header.nodata)
        for key, array in arrays.items():
            file[key] = array
            file[key].attrs.update(storable(Container.of(header).attributes.get(key, {})))


FORMAT = Format(
    name="hdf5",
    title="HDF5",
    suffixes=(".h5", ".hdf5", ".he5"),
    recognises=starts_with(SIGNATURE),
    open=open_source,
    write=write,
)
