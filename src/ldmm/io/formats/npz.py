"""NumPy's .npz: a zip file of .npy arrays."""

import zipfile
from functools import partial
from pathlib import Path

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
    name, arrays = beside_cube(content.header, lambda key: key.replace("/", "_"))
    with zipfile.ZipFile(paths[0], "w") as archive:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
            npy.write_array(file, content)
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w") as file:
                npy_format.write_array(file, array, allow_pickle=False)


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
