"""MATLAB v5, through SciPy."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from ldmm.io.backend import Format, starts_with
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import Variable, beside_cube, open_cube

CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def open_source(request: Request) -> Source:
    def load(name: str, dtype: np.dtype) -> np.ndarray:
        array = scipy.io.loadmat(request.path, variable_names=[name], appendmat=False)[name]
        # MATLAB packs whole-numbered doubles into a smaller type; their class is still double.
        return array.astype(
            dtype, casting="unsafe" if dtype.kind == "b" else "same_kind", copy=False
        )

    variables = {}
    for name, shape, matlab_class in scipy.io.whosmat(request.path, appendmat=False):
        dtype = np.dtype(CLASSES.get(matlab_class, object))
        variables[name] = Variable(shape, dtype, partial(load, name, dtype))
    return open_cube(request, variables, windowed=False, order="F")


def identifier(name: str) -> str:
    name = re.sub(r"\W", "_", name.rpartition("/")[2], flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:63]


def write(paths: list[Path], content: Content) -> None:
    name, arrays = beside_cube(content.header, identifier)
    cube = np.empty(content.shape, content.dtype, order="F")
    for rows, strip in content.strips:
        cube[rows] = strip
    scipy.io.savemat(paths[0], {name: cube} | arrays, appendmat=False, long_field_names=True)


FORMAT = Format(
    name="mat",
    title="MATLAB v5",
    suffixes=(".mat",),
    recognises=starts_with(b"MATLAB 5"),
    open=open_source,
    reads_windows=False,
    write=write,
    most_bytes=2**31 - 2**10,
    larger="mat73",
)
