"""Where an HDF5 file's arrays really lie: behind links, or in other files."""

import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from ldmm.errors import ReadError
from ldmm.io import limits

_DEEPEST = 8  # virtual arrays of virtual arrays


class Entry(NamedTuple):
    name: str
    node: Any  # None if the link leads nowhere
    link: Any


def open_plainly(path: Path) -> h5py.File:
    """Take no lock. But HDF5 refuses that if this process already has the file open with one."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")


def walk(file: h5py.File, path: Path, follow: bool = True) -> Iterator[Entry]:
    """Yield every name, those that pass no soft or external link first. A group is entered once."""
    entered, postponed, count = {file["/"].id}, deque[tuple[h5py.Group, str, str]](), 0

    def visit(group: h5py.Group, key: str, name: str) -> Iterator[Entry]:
        try:
            node = group[key]
        except (KeyError, OSError, RuntimeError):
            node = None
        yield Entry(name, node, group.get(key, getlink=True))
        if isinstance(node, h5py.Group) and node.id not in entered:
            entered.add(node.id)
            yield from within(node, f"{name}/")

    def within(group: h5py.Group, prefix: str) -> Iterator[Entry]:
        nonlocal count
        count += len(group)
        limits.at_most(limits.MOST_ARRAYS, count, path, "arrays", "Copy the cube to its own file.")
        for key in sorted(group, key=str):
            if isinstance(group.get(key, getlink=True), h5py.HardLink):
                yield from visit(group, key, f"{prefix}{key}")
            elif follow:
                postponed.append((group, key, f"{prefix}{key}"))

    yield from within(file, "")
    while postponed:
        yield from visit(*postponed.popleft())


def sources(dataset: h5py.Dataset, depth: int = 0, done: set[Any] | None = None) -> list[Path]:
    """Return the other files that hold a dataset's values.

    HDF5 reads zeros for a source that it cannot find, so that is an error here.
    """
    home, done = Path(dataset.file.filename), set() if done is None else done
    found = [_located(name, home, "EXTFILE") for name, *_ in dataset.external or ()]
    wanted = (
        {(s.file_name, s.dset_name) for s in dataset.virtual_sources()}
        if dataset.is_virtual
        else ()
    )
    limits.check_files(home, len(wanted))
    if depth > _DEEPEST:
        raise ReadError(f"{home} has virtual arrays that draw on each other without end.")
    for name, inner in sorted(wanted):
        if "%b" in name + inner:  # a numbered series, which ends where the files do
            pattern = name.replace("%b", "[0-9]*")
            found += sorted((home.parent / pattern).parent.glob(Path(pattern).name))
            continue
        path = home if name == "." else _located(name.replace("%%", "%"), home, "VDS")
        if (path.resolve(), inner) in done:
            continue
        with open_plainly(path) as file:
            if not isinstance(source := file.get(inner), h5py.Dataset):
                raise ReadError(f"{home} draws on {inner} in {path}, which has no such array.")
            found += [path, Path(source.file.filename), *sources(source, depth + 1, done)]
        done.add((path.resolve(), inner))
    return [path for path in dict.fromkeys(found) if not path.samefile(home)]


def _located(name: str, home: Path, kind: str) -> Path:
    """Look where HDF5 does: under its prefixes, beside the file, and in the working folder."""
    prefixes = os.environ.get(f"HDF5_{kind}_PREFIX", "").replace("${ORIGIN}", str(home.parent))
    folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), home.parent, Path()]
    names = [Path(name), *([Path(Path(name).name)] if kind == "VDS" else [])]
    for path in (folder / own for own in names for folder in folders):
        if path.is_file():
            return path
    raise ReadError(f"{home} draws on {name}, which is missing. Put it beside that file.")


def readable(dataset: h5py.Dataset) -> h5py.Dataset:
    """Return the dataset so opened that its raw files are sought beside it."""
    folder = Path(dataset.file.filename).resolve().parent
    if not dataset.external or not all((folder / name).is_file() for name, *_ in dataset.external):
        return dataset
    file, name, access = dataset.file, dataset.name, h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_efile_prefix(os.fsencode(folder))
    dataset.id.close()  # else HDF5 keeps the first prefix
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))


def is_relative(entry: Entry) -> bool:
    """Tell whether an entry names a file that a copy in another folder would not find."""
    names = [entry.link.filename] if isinstance(entry.link, h5py.ExternalLink) else []
    if not names and isinstance(dataset := entry.node, h5py.Dataset):
        names += [name for name, *_ in dataset.external or ()]
        names += [s.file_name for s in dataset.virtual_sources()] if dataset.is_virtual else []
    return any(name != "." and not Path(name).is_absolute() for name in names)
