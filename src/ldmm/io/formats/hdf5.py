"""HDF5."""

from pathlib import Path

import h5py

from ldmm.io import cf
from ldmm.io.backend import Format, starts_with
from ldmm.io.formats import hdf5_copy, hdf5_file
from ldmm.io.named import Container
from ldmm.io.record import beside_cube
from ldmm.io.source import Content, Request, Source


def open_source(request: Request) -> Source:
    file = hdf5_file.open_file(request)
    return hdf5_file.open_copyable(request, file, hdf5_file.variables_of(file))


def write(paths: list[Path], content: Content) -> None:
    if not hdf5_copy.write_copy(paths[0], content, FORMAT.name):
        with hdf5_file.for_writing(paths[0]) as file:
            build(file, content)


def build(file: h5py.File, content: Content) -> None:
    header, storable = content.header, hdf5_file.storable
    name, arrays = beside_cube(header)
    file.attrs.update(storable(header._origin.file_attributes))
    cube = file.create_dataset(name, content.shape, content.dtype)
    for rows, strip in content.strips:
        cube[rows] = strip
    for axis, label in zip(cube.dims, ("row", "column", "band"), strict=True):
        axis.label = label
    cube.attrs.update(storable(header.metadata) | cf.packing(header))
    if header.nodata is not None:
        cube.attrs["_FillValue"] = content.dtype.type(header.nodata)
    for key, array in arrays.items():
        file[key] = array
        file[key].attrs.update(storable(Container.of(header).attributes.get(key, {})))


FORMAT = Format(
    name="hdf5",
    title="HDF5",
    suffixes=(".h5", ".hdf5", ".he5", ".nxs"),
    recognises=starts_with(hdf5_file.SIGNATURE),
    open=open_source,
    write=write,
    holds_arrays=True,
    masks_ranges=True,
)
