"""HDF5."""

from pathlib import Path

import h5py

from ldmm.io import cf
from ldmm.io.backend import Format, starts_with
from ldmm.io.formats import hdf5_copy, hdf5_file
from ldmm.io.named import Container
from ldmm.io.record import beside_cube
from ldmm.io.source import Content


def write(paths: list[Path], content: Content) -> None:
    if not hdf5_copy.write_copy(paths[0], content, FORMAT.name):
        with hdf5_file.for_writing(paths[0]) as file:
            build(file, content)


def build(file: h5py.File, content: Content) -> None:
    header, axes, storable = content.header, content.axes(), hdf5_file.storable
    container, (name, arrays, names) = Container.of(header), beside_cube(content)
    file.attrs.update(storable(header._origin.file_attributes))
    content.store(cube := file.create_dataset(name, axes.shape, content.dtype), axes)
    labels = container.names_for(axes) if axes.is_folded else ("row", "column", "band")
    for axis, label in zip(cube.dims, labels, strict=True):
        axis.label = label
    cube.attrs.update(storable(cf.cube_attributes(header)))
    if header.nodata is not None:
        cube.attrs["_FillValue"] = content.dtype.type(header.nodata)
    file.update(arrays)
    for key, stored in names.items():
        file[stored].attrs.update(storable(container.attributes_of(key, header)))


FORMAT = Format(
    name="hdf5",
    title="HDF5",
    suffixes=(".h5", ".hdf5", ".he5", ".nxs"),
    recognises=starts_with(hdf5_file.SIGNATURE),
    open=hdf5_file.open_copyable,
    input_files=hdf5_file.input_files,
    write=write,
    holds_arrays=True,
    has_one_packing=True,
    masks_ranges=True,
)
