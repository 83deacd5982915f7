"""MATLAB v7.3, which is HDF5 with every array's axes reversed."""

from functools import partial
from pathlib import Path

import numpy as np

from ldmm.io.backend import Format, starts_with
from ldmm.io.formats import hdf5_file, mat
from ldmm.io.named import Variable, itself
from ldmm.io.record import beside_cube
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube

_SIGNATURE = b"MATLAB 7.3 MAT-file, Platform: hsi-ldmm, HDF5 schema 1.00 .".ljust(116)


def open_source(request: Request) -> Source:
    variables = {}
    for name, dataset in hdf5_file.datasets(hdf5_file.open_file(request)).items():
        if not name.startswith("#"):  # MATLAB's own bookkeeping
            # Text, tables and empty arrays are stored as integers too.
            kind = hdf5_file.attributes(dataset).get("MATLAB_class", "double")
            is_plain = kind in mat.CLASSES and "MATLAB_empty" not in dataset.attrs
            dtype = np.dtype(bool) if kind == "logical" else dataset.dtype
            dtype = dtype if is_plain else np.dtype(object)
            variables[name] = Variable(dataset.shape[::-1], dtype, partial(itself, dataset), True)
    return open_cube(request, variables, windowed=True, order="F")


def write(paths: list[Path], content: Content) -> None:
    name, arrays = beside_cube(content.header, mat.identifier)
    classes = {numpy_name: matlab_name for matlab_name, numpy_name in mat.CLASSES.items()}
    with hdf5_file.for_writing(paths[0], userblock_size=512) as file:
        chunks = (1, min(content.shape[1], 512), min(content.shape[0], 8))
        cube = file.create_dataset(name, content.shape[::-1], content.dtype, chunks=chunks)
        for rows, strip in content.strips:
            cube[:, :, rows] = strip.T
        cube.attrs["MATLAB_class"] = np.bytes_(classes[content.dtype.name])
        for key, array in arrays.items():
            stored = array.astype(
                {"bool": "u1", "float16": "f4"}.get(array.dtype.name, array.dtype)
            )
            file[key] = np.atleast_2d(stored).T
            file[key].attrs["MATLAB_class"] = np.bytes_(classes.get(array.dtype.name, "single"))
    with paths[0].open("r+b") as stream:
        stream.write(_SIGNATURE + bytes(8) + b"\x00\x02IM")


FORMAT = Format(
    name="mat73",
    title="MATLAB v7.3",
    recognises=starts_with(b"MATLAB 7.3"),
    open=open_source,
    has_bands_last=True,
    write=write,
    holds_arrays=True,
)
