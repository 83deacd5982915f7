"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ldmm.errors import ReadError
from ldmm.io import raw
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import Variable, beside_cube, open_cube


def _describe(file: IO[bytes], path: Path) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.hasobject:
        raise ReadError(
            f"{path} holds pickled objects, which could run code when loaded, so it is refused. "
            "Save plain numeric arrays only."
        )
    return shape, fortran, dtype


def open_npy(request: Request) -> Source:
    with request.path.open("rb") as file:
        shape, fortran, dtype = _describe(file, request.path)
        array = raw.RawArray(request.path, file.tell(), shape[::-1] if fortran else shape, dtype)
    variables = {"data": Variable(shape, dtype, lambda: array, transposed=fortran)}
    return open_cube(request, variables, windowed=True)


def open_npz(request: Request) -> Source:
    archive = request.resources.enter_context(zipfile.ZipFile(request.path))

    def load(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return npy_format.read_array(file, allow_pickle=False)

    variables = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shape, _, dtype = _describe(file, request.path)
            variables[member[:-4]] = Variable(shape, dtype, partial(load, member))
    return open_cube(request, variables, windowed=False)


def _write_array(file: IO[bytes], content: Content) -> None:
    description = {"descr": content.dtype.str, "fortran_order": False, "shape": content.shape}
    npy_format.write_array_header_1_0(file, description)
    raw.write_rows(file, content.strips)


def write_npy(paths: list[Path], content: Content) -> None:
    with paths[0].open("wb") as file:
        _write_array(file, content)


def write_npz(paths: list[Path], content: Content) -> None:
    name, arrays = beside_cube(content.header, lambda key: key.replace("/", "_"))
    with zipfile.ZipFile(paths[0], "w") as archive:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
            _write_array(file, content)
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w") as file:
                npy_format.write_array(file, array, allow_pickle=False)
