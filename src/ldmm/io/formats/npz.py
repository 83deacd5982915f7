"""NumPy's .npz: a zip file of .npy arrays."""

import shutil
import tempfile
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ldmm.io.backend import Format, starts_with
from ldmm.io.formats import npy
from ldmm.io.named import Variable
from ldmm.io.record import beside_cube
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube


def open_source(request: Request) -> Source:
    npy.refuse_pickle(request.path)
    archive = request.resources.enter_context(zipfile.ZipFile(request.path))

    def load(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return npy_format.read_array(file, allow_pickle=False)

    variables = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shape, _, dtype = npy.describe(file, request.path)
            variables[member[:-4]] = Variable(shape, dtype, partial(load, member))
    return open_cube(request, variables, windowed=False)


def write(paths: list[Path], content: Content) -> None:
    name, arrays, _ = beside_cube(content, lambda key: key.replace("/", "_"))
    with zipfile.ZipFile(paths[0], "w") as archive:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
            _write_cube(file, content, paths[0].parent)
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w") as file:
                npy_format.write_array(file, array, allow_pickle=False)


def _write_cube(member: IO[bytes], content: Content, folder: Path) -> None:
    if content.axes().rows == 0:
        npy.write_array(member, content)
        return
    with tempfile.TemporaryFile(dir=folder) as file:  # an archive's member cannot seek
        npy.write_array(file, content)
        file.seek(0)
        shutil.copyfileobj(file, member)


FORMAT = Format(
    name="npz",
    title="NumPy .npz",
    suffixes=(".npz",),
    recognises=starts_with(b"PK\x03\x04"),
    open=open_source,
    has_bands_last=True,
    reads_windows=False,
    write=write,
    holds_arrays=True,
)
