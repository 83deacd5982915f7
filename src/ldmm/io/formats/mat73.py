"""MATLAB v7.3, which is HDF5 with every array's axes reversed."""

from collections import deque
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ldmm.io import limits
from ldmm.io.backend import Format, starts_with
from ldmm.io.formats import hdf5_file, hdf5_links, mat
from ldmm.io.named import Variable
from ldmm.io.record import beside_cube
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube

_SIGNATURE = b"MATLAB 7.3 MAT-file, Platform: hsi-ldmm, HDF5 schema 1.00 .".ljust(116)


def open_source(request: Request) -> Source:
    file, variables = hdf5_file.open_file(request), {}
    entries = [own for own in hdf5_links.walk(file, request.path) if not own.name.startswith("#")]
    waiting, count = deque((name, node) for name, node, _ in entries), 0
    while waiting and (count := count + 1) <= limits.MOST_ARRAYS:
        name, node = waiting.popleft()
        if isinstance(node, h5py.Group) and node.name.startswith("/#"):  # a struct in a cell
            waiting += [(f"{name}/{key}", inner) for key, inner in node.items()]
        elif isinstance(node, h5py.Dataset) and node.shape is not None:
            variables[name] = _variable(node, name, request.path)
            if h5py.check_ref_dtype(node.dtype) and node.size <= mat.MOST_CELLS:
                cells = enumerate(np.ravel(node[()]), 1)
                waiting += [(f"{name}/{n}", file[cell]) for n, cell in cells if cell]
    return open_cube(request, variables, windowed=True, order="F")


def _variable(dataset: h5py.Dataset, name: str, path: Path) -> Variable:
    stored = hdf5_file.variable_of(dataset, name, path)
    # Text, tables and empty arrays are stored as integers too.
    kind = stored.attributes.get("MATLAB_class", "double")
    dtype = np.dtype(bool) if kind == "logical" else stored.dtype
    if dtype.names == ("real", "imag"):
        dtype = np.dtype(complex)
    if kind not in mat.CLASSES or "MATLAB_empty" in stored.attributes:
        dtype = np.dtype(object)
    return replace(
        stored, shape=stored.shape[::-1], dtype=dtype, transposed=True, attributes={}, axis_names=[]
    )


def write(paths: list[Path], content: Content) -> None:
    axes, (name, arrays, _) = content.axes().reversed, beside_cube(content, mat.identifier)
    classes = {numpy_name: matlab_name for matlab_name, numpy_name in mat.CLASSES.items()}
    with hdf5_file.for_writing(paths[0], userblock_size=512) as file:
        sides = {axes.rows: 8, axes.columns if axes.columns is not None else axes.bands: 512}
        chunks = tuple(min(length, sides.get(n, 1)) for n, length in enumerate(axes.shape))
        cube = file.create_dataset(name, axes.shape, content.dtype, chunks=chunks)
        content.store(cube, axes)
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
