"""NetCDF-4 under the CF conventions. NetCDF-3 is read too."""

import re
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import scipy.io

from ldmm.cube import Header
from ldmm.io import cf
from ldmm.io.backend import Format
from ldmm.io.formats import hdf5_copy, hdf5_file
from ldmm.io.named import Container, Variable
from ldmm.io.record import RECORD, beside_cube
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube

_GRID_MAPPING = "spatial_ref"


def _recognises(path: Path, start: bytes) -> bool:
    is_named = path.suffix.lower() in FORMAT.suffixes
    return start.startswith(b"CDF") or (is_named and start.startswith(hdf5_file.SIGNATURE))


def open_source(request: Request) -> Source:
    with request.path.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    if is_classic:
        variables, attributes = _classic_variables(request)
        _add_default_fills(variables)
        return open_cube(request, variables, windowed=False, file_attributes=attributes)
    file = hdf5_file.open_file(request)
    _add_default_fills(variables := hdf5_file.variables_of(file))
    return hdf5_file.open_copyable(request, file, variables)


def _classic_variables(request: Request) -> tuple[dict[str, Variable], dict[str, Any]]:
    file = request.resources.enter_context(scipy.io.netcdf_file(request.path, mmap=False))
    variables = {
        name: Variable(
            stored.data.shape,
            stored.data.dtype,
            stored.data.view,
            attributes=cf.plain_attributes(stored._attributes),
            axis_names=list(stored.dimensions),
        )
        for name, stored in file.variables.items()
    }
    return variables, cf.plain_attributes(file._attributes)


def _add_default_fills(variables: dict[str, Variable]) -> None:
    """Our own files say what their no-data value is, even if they have none."""
    for variable in variables.values() if RECORD not in variables else ():
        fill = cf.DEFAULT_FILLS.get(variable.dtype.str[1:])
        if fill and len(variable.shape) > 1 and "_FillValue" not in variable.attributes:
            markers = cf.numbers(variable.attributes.get("missing_value"))
            variable.attributes["missing_value"] = [*markers, fill]


def _axes(header: Header) -> tuple[list[str], int]:
    """Return the names of the row, column and band axes, and where the file has the bands."""
    container = Container.of(header)
    names = list(container.axis_names.get(str(container.variable), []))
    if header._origin.format != FORMAT.name or len(set(names) - {""}) != 3:
        return ["y", "x", "band" if header.wavelengths is None else "wavelength"], 0
    names.append(names.pop(container.band_axis))
    return names, container.band_axis


def _name(key: str) -> str:
    return re.sub(r"[^\w .+-]", "_", key.rpartition("/")[2]).strip(" .+-") or "unnamed"


def _set_attributes(node: Any, attributes: dict[str, Any]) -> None:
    for key, value in attributes.items():
        if not key.startswith("_") and key not in ("CLASS", "NAME"):  # reserved by the format
            node.attrs[_name(key)] = value


def write(paths: list[Path], content: Content) -> None:
    if hdf5_copy.write_copy(paths[0], content, FORMAT.name):
        return
    header, container = content.header, Container.of(content.header)
    names, band_axis = _axes(header)
    order = [0, 1]
    order.insert(band_axis, 2)
    name, arrays = beside_cube(header, _name)
    attributes = {_name(key): value for key, value in container.attributes.items()}
    axis_names = {_name(key): value for key, value in container.axis_names.items()}
    own = hdf5_file.storable(header.metadata) | cf.packing(header)
    if header.wavelengths is not None:
        key = _name(container.list_names.get("wavelengths", "wavelengths"))
        if names[2] == "wavelength":  # as a coordinate, so that xarray can select by it
            arrays["wavelength"], key = arrays.pop(key), "wavelength"
        axis_names[key] = [names[2]]
        if header.wavelength_units:
            attributes[key] = attributes.get(key, {}) | {"units": header.wavelength_units}
    if header.crs or header.transform:
        key = own["grid_mapping"] = _name(str(own.get("grid_mapping", _GRID_MAPPING)))
        arrays[key] = np.array(0, np.int32)
        attributes[key] = attributes.get(key, {}) | cf.grid_mapping(header)
        for axis, coordinates in cf.centres(header, content.shape).items():
            key = names["yx".index(axis)]
            arrays[key], axis_names[key] = coordinates, [key]
            kept = {
                k: v
                for k, v in attributes.get(key, {}).items()
                if k not in cf.PACKING and v != "km"
            }
            attributes[key] = {"axis": axis.upper()} | kept

    with hdf5_file.for_writing(paths[0], opener=h5netcdf.File) as file:
        file.dimensions = dict(zip(names, content.shape, strict=True))
        _set_attributes(file, hdf5_file.storable(header._origin.file_attributes))
        dimensions = [names[axis] for axis in order]
        # Unless it is told, GDAL takes NaN for a value.
        fill = np.nan if header.nodata is None and content.dtype.kind == "f" else header.nodata
        cube = file.create_variable(name, dimensions, content.dtype, fillvalue=fill)
        for rows, strip in content.strips:
            cube[tuple(rows if axis == 0 else slice(None) for axis in order)] = strip.transpose(
                order
            )
        _set_attributes(cube, own)
        for key, array in arrays.items():
            given = hdf5_file.storable(attributes.get(key, {}))
            dimensions = _dimensions(file, key, array, axis_names.get(key, []))
            data = array.astype({"bool": "u1", "float16": "f4"}.get(array.dtype.name, array.dtype))
            variable = file.create_variable(
                key, dimensions, data=data, fillvalue=given.get("_FillValue")
            )
            _set_attributes(variable, given)


def _dimensions(file: Any, key: str, array: np.ndarray, known: list[str]) -> list[str]:
    """Name an array's axes as its file did, declaring those that are new."""
    names = []
    for axis, size in enumerate(array.shape):
        name = known[axis] if len(known) == array.ndim else ""
        name = name or (key if key in file.dimensions or known == [""] else "")
        if not name or (name in file.dimensions and file.dimensions[name].size != size):
            name = f"{key}_axis{axis}"
        if name not in file.dimensions:
            file.dimensions[name] = size
        names.append(name)
    return names


FORMAT = Format(
    name="netcdf",
    title="NetCDF-4",
    suffixes=(".nc", ".nc4"),
    recognises=_recognises,
    open=open_source,
    write=write,
    holds_arrays=True,
    masks_ranges=True,
)
