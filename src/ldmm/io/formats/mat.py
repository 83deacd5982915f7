"""MATLAB v5, through SciPy."""

import math
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ldmm.io.backend import Format, starts_with
from ldmm.io.named import Variable
from ldmm.io.record import beside_cube
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import open_cube

MOST_CELLS = 1000  # a larger cell or struct array is a list of records, and is not opened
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


def _load(path: Path, name: str) -> Any:
    return scipy.io.loadmat(path, variable_names=[name], appendmat=False)[name]


def _members(name: str, value: Any) -> dict[str, Variable]:
    """Return the arrays within a struct or a cell, as `name/field` and `name/1`."""
    if type(value) is not np.ndarray or (value.dtype.kind in "OV" and value.size > MOST_CELLS):
        return {name: Variable(np.shape(value), np.dtype(object), tuple)}
    if value.dtype.kind not in "OV":
        return {name: Variable.of(value)}
    found: dict[str, Variable] = {}
    for n, entry in enumerate(value.ravel("F"), 1):
        suffix = f"/{n}" if value.size > 1 or not value.dtype.names else ""
        for key in value.dtype.names or [""]:
            inner = f"{name}/{key}{suffix}" if key else f"{name}{suffix}"
            found |= _members(inner, entry[key] if key else entry)
    return found


def open_source(request: Request) -> Source:
    def load(name: str, dtype: np.dtype) -> np.ndarray:
        array = _load(request.path, name)
        if array.dtype.kind == "c":  # the listing calls it double too
            return array
        # MATLAB packs whole-numbered doubles into a smaller type; their class is still double.
        return array.astype(
            dtype, casting="unsafe" if dtype.kind == "b" else "same_kind", copy=False
        )

    variables: dict[str, Variable] = {}
    for name, shape, matlab_class in _listing(request.path):
        dtype = np.dtype(CLASSES.get(matlab_class, object))
        if matlab_class in ("struct", "cell") and math.prod(shape) <= MOST_CELLS:
            variables |= _members(name, _load(request.path, name))
        else:
            variables[name] = Variable(shape, dtype, partial(load, name, dtype))
    return open_cube(request, variables, windowed=False, order="F")


def identifier(name: str) -> str:
    name = re.sub(r"\W", "_", re.sub(r"/(\d+)$", r"_\1", name).rpartition("/")[2], flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:63]


def write(paths: list[Path], content: Content) -> None:
    axes, (name, arrays, _) = content.axes(), beside_cube(content, identifier)
    content.store(cube := np.empty(axes.shape, content.dtype, order="F"), axes)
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
    writes_windows=False,
    holds_arrays=True,
    most_bytes=2**31 - 2**10,
    larger="mat73",
    variant="mat73",
)
