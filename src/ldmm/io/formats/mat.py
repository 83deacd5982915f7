"""MATLAB v5, through SciPy."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from ldmm.io.backend import Format, starts_with
from ldmm.io.named import Variable
from ldmm.io.record import beside_cube
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube

CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _listing(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """SciPy cannot list a file with a string or a table in it, but can list its other variables."""
    with suppress(TypeError):
        return [entry for entry in scipy.io.whosmat(path, appendmat=False) if entry[0][:2] != "__"]
    found: list[tuple[str, tuple[int, ...], str]] = []
    with path.open("rb") as file:
        for name, alone in scipy.io.matlab.varmats_from_mat(file):
            try:
                found += scipy.io.whosmat(alone) if name else []
            except TypeError:
                found.append(("a MATLAB object", (1, 1), "opaque"))
    return found


def open_source(request: Request) -> Source:
    def load(name: str, dtype: np.dtype) -> np.ndarray:
        array = scipy.io.loadmat(request.path, variable_names=[name], appendmat=False)[name]
        if array.dtype.kind == "c":  # the listing calls it double too
            return array
        # MATLAB packs whole-numbered doubles into a smaller type; their class is still double.
        return array.astype(
            dtype, casting="unsafe" if dtype.kind == "b" else "same_kind", copy=False
        )

    variables = {}
    for name, shape, matlab_class in _listing(request.path):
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
    has_bands_last=True,
    reads_windows=False,
    write=write,
    holds_arrays=True,
    most_bytes=2**31 - 2**10,
    larger="mat73",
    variant="mat73",
)
