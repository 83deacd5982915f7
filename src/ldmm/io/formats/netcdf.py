"""NetCDF-4 under the CF conventions. Classic NetCDF is read too."""

import re
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from ldmm.axes import Axes
from ldmm.io import cf, map_units
from ldmm.io.backend import Format
from ldmm.io.formats import hdf5_copy, hdf5_file, netcdf3
from ldmm.io.named import Container
from ldmm.io.record import beside_cube
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube

_GRID_MAPPING = "spatial_ref"
_IN_OLD_UNITS = (*cf.PACKING, *cf.RANGE_KEYS, "actual_range", "units")  # of a coordinate


def _recognises(path: Path, start: bytes) -> bool:
    is_named = path.suffix.lower() in FORMAT.suffixes
    return start.startswith(b"CDF") or (is_named and start.startswith(hdf5_file.SIGNATURE))


def open_source(request: Request) -> Source:
    with request.path.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    if not is_classic:
        return hdf5_file.open_copyable(request, default_fills=True)
    variables, attributes = netcdf3.describe(request.path)
    hdf5_file.add_default_fills(variables)
    return open_cube(request, variables, windowed=True, file_attributes=attributes)


def _layout(content: Content) -> tuple[Axes, list[str]]:
    """Return the cube's axes and their names: as in a NetCDF input, or with the bands first."""
    origin, container = content.header._origin, Container.of(content.header)
    names = list(container.axis_names.get(str(container.variable), []))
    is_named = origin.format == FORMAT.name and len(set(names) - {""}) == len(names) > 2
    if is_named and origin.axes and origin.axes.cube_shape == content.shape:
        return origin.axes, names
    if is_named and origin.axes and origin.axes.bands is not None and len(names) == 3:  # a crop
        return Axes.plain(content.shape, origin.axes.bands), names
    names = list(map(_name, container.names_for(axes := content.axes(band_axis=0))))
    if content.header.wavelengths is not None and "band" in names:
        names[names.index("band")] = "wavelength"
    return axes, names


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
    (axes, names), (name, arrays, stored) = _layout(content), beside_cube(content, _name)
    attributes = {new: container.attributes_of(key, header) for key, new in stored.items()}
    axis_names = {new: container.axis_names.get(key, []) for key, new in stored.items()}
    own = hdf5_file.storable(cf.cube_attributes(header))
    if header.wavelengths is not None and axes.bands is not None:
        key, band = (
            stored[container.list_names.get("wavelengths", "wavelengths")],
            names[axes.bands],
        )
        if band == "wavelength":  # as a coordinate, so that xarray can select by it
            arrays[band], attributes[band], key = arrays.pop(key), attributes[key], band
        axis_names[key] = [band]
    if header.crs or header.transform:
        key = own["grid_mapping"] = _name(str(own.get("grid_mapping", _GRID_MAPPING)))
        arrays[key] = np.array(0, np.int32)
        attributes[key] = attributes.get(key, {}) | cf.grid_mapping(header)
        units, places = map_units.of_crs(header.crs), {"y": axes.rows, "x": axes.columns}
        for axis, coordinates in cf.centres(header, content.shape).items():
            if (place := places[axis]) is None:
                continue
            key = names[place]
            arrays[key], axis_names[key] = coordinates, [key]
            kept = {k: v for k, v in attributes.get(key, {}).items() if k not in _IN_OLD_UNITS}
            attributes[key] = {"axis": axis.upper()} | kept
            attributes[key] |= {"units": units[axis]} if units else {}

    with hdf5_file.for_writing(paths[0], opener=h5netcdf.File) as file:
        file.dimensions = dict(zip(names, axes.shape, strict=True))
        _set_attributes(file, hdf5_file.storable(header._origin.file_attributes))
        # Unless it is told, GDAL takes NaN for a value.
        fill = np.nan if header.nodata is None and content.dtype.kind == "f" else header.nodata
        content.store(
            cube := file.create_variable(name, names, content.dtype, fillvalue=fill), axes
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
    input_files=hdf5_file.input_files,
    write=write,
    holds_arrays=True,
    has_one_packing=True,
    masks_ranges=True,
)
