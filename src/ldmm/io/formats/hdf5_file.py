"""HDF5 files through h5py, for the formats that are built on them."""

import copy
import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ldmm.cube import Header, Origin
from ldmm.errors import ReadError
from ldmm.io import cf
from ldmm.io.formats import hdf5_conventions, hdf5_links
from ldmm.io.named import Container, Original, Variable, last_part
from ldmm.io.record import RECORD
from ldmm.io.source import Request, Source
from ldmm.io.variables import array_reader, open_cube

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BOOKKEEPING = ("DIMENSION_", "REFERENCE_LIST", "CLASS", "NAME", "_Netcdf4", "_NCProp", "_nc3")
_LONGEST_ATTRIBUTE = 60_000  # HDF5 allows 64 KiB


def open_file(request: Request) -> h5py.File:
    return request.resources.enter_context(hdf5_links.open_plainly(request.path))


class _QuietFile(io.FileIO):
    """Keeps a write error from HDF5, which cannot close a file after one and crashes at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


@contextmanager
def for_writing(
    path: Path, mode: str = "w", opener: Any = h5py.File, **options: Any
) -> Iterator[Any]:
    with _QuietFile(path, "w+" if mode == "w" else mode) as stream:
        try:
            with opener(stream, mode, **options) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def attributes(node: Any) -> dict[str, Any]:
    keys = [key for key in node.attrs if not key.startswith(_BOOKKEEPING)]
    return cf.plain_attributes({key: node.attrs[key] for key in keys})


@dataclass
class Contents:
    variables: dict[str, Variable] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)  # each further name of a variable
    linked: list[str] = field(default_factory=list)  # see `Original`

    @classmethod
    def of(cls, file: h5py.File, path: Path) -> "Contents":
        found, firsts = cls(), dict[Any, str]()
        for entry in hdf5_links.walk(file, path):
            name, node, link = entry
            found.linked += [name] * hdf5_links.is_relative(entry)
            if node is None and isinstance(link, h5py.ExternalLink):
                problem = (
                    f"{path} links {name} to {link.filename}, which is missing or lacks it. "
                    "Put it beside that file."
                )
                found.variables[name] = Variable((), np.dtype(object), tuple, problem=problem)
            elif isinstance(node, h5py.Dataset) and _holds_values(node):
                key = (info := h5py.h5o.get_info(node.id)).fileno, info.addr
                if firsts.setdefault(key, name) == name:
                    found.variables[name] = variable_of(node, name, path)
                else:
                    found.aliases[name] = firsts[key]
        return found


def _holds_values(dataset: h5py.Dataset) -> bool:
    is_bare_dimension = str(cf.plain(dataset.attrs.get("NAME", ""))).startswith("This is a netCDF")
    return dataset.shape is not None and not is_bare_dimension


def variable_of(dataset: h5py.Dataset, name: str, path: Path) -> Variable:
    names = [last_part(name)]
    if not (dataset.is_scale and dataset.ndim == 1):
        names = [
            last_part(axis[0].name or "") if len(axis) else axis.label for axis in dataset.dims
        ]
    pipeline = dataset.id.get_create_plist()
    filters = [pipeline.get_filter(n) for n in range(pipeline.get_nfilters())]
    problem, files = _missing_filter(filters, path), [Path(dataset.file.filename)]
    try:
        files += hdf5_links.sources(dataset)
    except ReadError as error:
        problem = str(error)
    return Variable(
        dataset.shape,
        dataset.dtype,
        cache(partial(hdf5_links.readable, dataset)),
        attributes=attributes(dataset),
        axis_names=names,
        chunks=dataset.chunks if filters else None,
        files=[file for file in files if not file.samefile(path)],
        problem=problem,
    )


def _missing_filter(filters: list[tuple[Any, ...]], path: Path) -> str | None:
    for code, _, _, name in filters:
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(code):
            return (
                f"{path} is compressed with HDF5 filter {code} ({cf.plain(name)[:40]}), "
                "which h5py lacks. To read it: pip install hdf5plugin"
            )
    return None


def open_copyable(request: Request, default_fills: bool = False) -> Source:
    """Find the cube, and note the file so that outputs can be copies of it."""
    contents = Contents.of(file := open_file(request), request.path)
    variables, asked = contents.variables, (request.variable or "").lstrip("/")
    hdf5_conventions.describe(file, variables, contents.aliases)
    if default_fills:
        add_default_fills(variables)
    if asked and asked not in variables and isinstance(node := file.get(asked), h5py.Dataset):
        same = (
            key for key, own in variables.items() if own.shape == node.shape and own.open() == node
        )
        request = replace(request, variable=next(same, asked))
    source = open_cube(request, variables, windowed=True, file_attributes=attributes(file))
    container, path = Container.of(source.header), request.path.resolve()
    _attach_variance(request, variables, source)
    if (stored := variables.get(str(container.variable))) and stored.shape == source.axes.shape:
        as_read = copy.deepcopy(replace(source.header, _origin=Origin()))
        linked = tuple(
            name for name in contents.linked if not f"{container.variable}/".startswith(f"{name}/")
        )
        container.original = Original(path, Original.stamp_of(path), source.shape, as_read, linked)
    return source


def _attach_variance(request: Request, variables: dict[str, Variable], source: Source) -> None:
    container = Container.of(source.header)
    key = f"{str(container.variable).rpartition('/')[0]}/{hdf5_conventions.HYPERSPY_VARIANCE}"
    if (own := variables.get(key)) and own.shape == source.axes.shape and not own.problem:
        container.companions[key] = None  # another format would hold it with no remark
        if hdf5_conventions.STALE not in own.attributes:
            read, container.variance = array_reader(request, own, source.axes), key
            variance = Source(source.shape, own.dtype, Header(), read, [])
            source.variance = "The signal's variance", variance


def input_files(path: Path) -> list[Path]:
    if not h5py.is_hdf5(path):
        return [path]
    with hdf5_links.open_plainly(path) as file:
        variables = Contents.of(file, path).variables.values()
    return [*dict.fromkeys(other for variable in variables for other in variable.files), path]


def add_default_fills(variables: dict[str, Variable]) -> None:
    """Apply NetCDF's rule. Our own files declare their no-data value, if they have one."""
    for variable in variables.values() if RECORD not in variables else ():
        if "_FillValue" not in variable.attributes:
            variable.default_fill = cf.DEFAULT_FILLS.get(variable.dtype.str[1:])


def storable(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that HDF5 can hold. The metadata record holds them all."""
    kept = {}
    for key, given in attributes.items():
        value = cf.plain(given)
        entries = value if isinstance(value, list) else [value]
        is_numeric = all(type(entry) in (int, float) for entry in entries)
        if key and "\0" not in f"{key}{value}" and 8 * len(str(value)) < _LONGEST_ATTRIBUTE:
            kept[key] = value if is_numeric else str(value)
    return kept
