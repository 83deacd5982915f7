"""NetCDF-4, with georeferencing as the CF conventions and GDAL store it."""

import re
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from ldmm.cube import Header
from ldmm.errors import ReadError
from ldmm.io.backend import Format
from ldmm.io.formats import hdf5
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import Container, beside_cube

_GRID_MAPPING = "spatial_ref"


def _recognises(path: Path, start: bytes) -> bool:
    is_named = path.suffix.lower() in FORMAT.suffixes
    return start.startswith(b"CDF") or (is_named and start.startswith(hdf5.SIGNATURE))


def open_source(request: Request) -> Source:
    with request.path.open("rb") as file:
        if file.read(3) == b"CDF":
            raise ReadError(f"{request.path} is NetCDF-3. Convert it with `nccopy -k nc4 IN OUT`.")
    source = hdf5.open_source(request)
    header, container = source.header, Container.of(source.header)
    mapping = container.attributes.get(str(header.metadata.get("grid_mapping")), {})
    header.crs = header.crs or mapping.get("crs_wkt") or mapping.get("spatial_ref")
    if header.transform is None and "GeoTransform" in mapping:
        header.transform = tuple(map(float, mapping["GeoTransform"].split()))
    if header.transform is None and header.crs is not None:
        header.transform = _transform_from_coordinates(header)
    return source


def _axes(header: Header) -> tuple[list[str], int]:
    """Return the names of the row, column and band axes, and where the file has the bands."""
    container = Container.of(header)
    names = list(container.axis_names.get(str(container.variable), []))
    if header._origin.format != FORMAT.name or len(set(names) - {""}) != 3:
        return ["y", "x", "band" if header.wavelengths is None else "wavelength"], 0
    names.append(names.pop(container.band_axis))
    return names, container.band_axis


def _transform_from_coordinates(header: Header) -> tuple[float, ...] | None:
    y, x = (Container.of(header).companions.get(name) for name in _axes(header)[0][:2])
    if y is None or x is None or min(y.size, x.size) < 2:
        return None
    dx, dy = float(x[-1] - x[0]) / (x.size - 1), float(y[-1] - y[0]) / (y.size - 1)
    return float(x[0]) - dx / 2, dx, 0.0, float(y[0]) - dy / 2, 0.0, dy


def _name(key: str) -> str:
    return re.sub(r"[^\w .+-]", "_", key.rpartition("/")[2]).strip(" .+-") or "unnamed"


def _set_attributes(node: Any, attributes: dict[str, Any]) -> None:
    for key, value in attributes.items():
        if not key.startswith("_") and key not in ("CLASS", "NAME"):  # reserved by the format
            node.attrs[_name(key)] = value


def write(paths: list[Path], content: Content) -> None:
    header, container = content.header, Container.of(content.header)
    names, band_axis = _axes(header)
    order = [0, 1]
    order.insert(band_axis, 2)
    name, arrays = beside_cube(header, _name)
    attributes = {_name(key): value for key, value in container.attributes.items()}
    axis_names = {_name(key): value for key, value in container.axis_names.items()}
    own = hdf5.cube_attributes(header)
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
        attributes[key] = attributes.get(key, {}) | _grid_mapping(header)
        for axis, coordinates in _coordinates(header, content.shape).items():
            key = names["yx".index(axis)]
            arrays.setdefault(key, coordinates)
            attributes.setdefault(key, {"axis": axis.upper()})

    with hdf5.create_file(paths[0], h5netcdf.File) as file:
        file.dimensions = dict(zip(names, content.shape, strict=True))
        _set_attributes(file, hdf5.storable(header._origin.file_attributes))
        dimensions = [names[axis] for axis in order]
        cube = file.create_variable(name, dimensions, content.dtype, fillvalue=header.nodata)
        for rows, strip in content.strips:
            cube[tuple(rows if axis == 0 else slice(None) for axis in order)] = strip.transpose(
                order
            )
        _set_attributes(cube, own)
        for key, array in arrays.items():
            given = hdf5.storable(attributes.get(key, {}))
            dimensions = _dimensions(file, key, array, axis_names.get(key, []))
            data = array.astype({"bool": "u1", "float16": "f4"}.get(array.dtype.name, array.dtype))
            variable = file.create_variable(
                key, dimensions, data=data, fillvalue=given.get("_FillValue")
            )
            _set_attributes(variable, given)


def _grid_mapping(header: Header) -> dict[str, str]:
    mapping = {"crs_wkt": header.crs, "spatial_ref": header.crs} if header.crs else {}
    if header.transform:
        mapping["GeoTransform"] = " ".join(str(float(term)) for term in header.transform)
    return mapping


def _coordinates(header: Header, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return the pixel centres, which exist as two lists only if the grid is not rotated."""
    if header.transform is None or header.transform[2] or header.transform[4]:
        return {}
    left, dx, _, top, _, dy = header.transform
    return {
        "y": top + dy * (np.arange(shape[0]) + 0.5),
        "x": left + dx * (np.arange(shape[1]) + 0.5),
    }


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
)
