"""MATLAB files: v5 through SciPy, and v7.3, which is HDF5 with every array's axes reversed."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from ldmm.io import hdf5
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import Variable, beside_cube, open_cube

_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_V73_SIGNATURE = b"MATLAB 7.3 MAT-file, Platform: hsi-ldmm, HDF5 schema 1.00 .".ljust(116)


def open_v5(request: Request) -> Source:
    def load(name: str, dtype: np.dtype) -> np.ndarray:
        array = scipy.io.loadmat(request.path, variable_names=[name], appendmat=False)[name]
        # MATLAB packs whole-numbered doubles into a smaller type; their class is still double.
        return array.astype(
            dtype, casting="unsafe" if dtype.kind == "b" else "same_kind", copy=False
        )

    variables = {}
    for name, shape, matlab_class in scipy.io.whosmat(request.path, appendmat=False):
        dtype = np.dtype(_CLASSES.get(matlab_class, object))
        variables[name] = Variable(shape, dtype, partial(load, name, dtype))
    return open_cube(request, variables, windowed=False, order="F")


def open_v73(request: Request) -> Source:
    variables = {}
    for name, dataset in hdf5.datasets(hdf5.open_file(request)).items():
        if not name.startswith("#"):  # MATLAB's own bookkeeping
            is_text = dataset.attrs.get("MATLAB_class") == b"char"
            dtype = np.dtype(object) if is_text else dataset.dtype
            variables[name] = Variable(
                dataset.shape[::-1], dtype, partial(hdf5.itself, dataset), True
            )
    return open_cube(request, variables, windowed=True, order="F")


def _identifier(name: str) -> str:
    name = re.sub(r"\W", "_", name.rpartition("/")[2], flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:63]


def write_v5(paths: list[Path], content: Content) -> None:
    name, arrays = beside_cube(content.header, _identifier)
    cube = np.empty(content.shape, content.dtype, order="F")
    for rows, strip in content.strips:
        cube[rows] = strip
    scipy.io.savemat(paths[0], {name: cube} | arrays, appendmat=False, long_field_names=True)


def write_v73(paths: list[Path], content: Content) -> None:
    name, arrays = beside_cube(content.header, _identifier)
    classes = {numpy_name: matlab_name for matlab_name, numpy_name in _CLASSES.items()}
    with hdf5.create_file(paths[0], userblock_size=512) as file:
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
        stream.write(_V73_SIGNATURE + bytes(8) + b"\x00\x02IM")
