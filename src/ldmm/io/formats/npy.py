"""NumPy's .npy. Nothing is ever unpickled."""

from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ldmm.errors import ReadError
from ldmm.io import raw
from ldmm.io.backend import Format, starts_with
from ldmm.io.named import Variable
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube


def describe(file: IO[bytes], path: Path) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.hasobject:
        raise ReadError(
            f"{path} holds pickled objects, which could run code when loaded, so it is refused. "
            "Save plain numeric arrays only."
        )
    return shape, fortran, dtype


def refuse_pickle(path: Path) -> None:
    with path.open("rb") as file:
        if file.read(1) == b"\x80":
            raise ReadError(f"{path} is a pickle, which could run code. Save it with numpy.save.")


def open_source(request: Request) -> Source:
    refuse_pickle(request.path)
    with request.path.open("rb") as file:
        shape, fortran, dtype = describe(file, request.path)
        array = raw.RawArray(request.path, file.tell(), shape[::-1] if fortran else shape, dtype)
    variables = {"data": Variable(shape, dtype, lambda: array, transposed=fortran)}
    return open_cube(request, variables, windowed=True)


def write_array(file: IO[bytes], content: Content) -> None:
    axes = content.axes()
    description = {"descr": content.dtype.str, "fortran_order": False, "shape": axes.shape}
    npy_format.write_array_header_1_0(file, description)
    raw.write(file, content.strips, axes)


def write(paths: list[Path], content: Content) -> None:
    with paths[0].open("wb") as file:
        write_array(file, content)


FORMAT = Format(
    name="npy",
    title="NumPy .npy",
    suffixes=(".npy",),
    recognises=starts_with(b"\x93NUMPY"),
    open=open_source,
    has_bands_last=True,
    write=write,
    holds_metadata=False,
)
