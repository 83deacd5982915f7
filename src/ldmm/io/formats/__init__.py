"""The table of formats, and how a file is matched to one.

Each name is a module here with a `backend.Format` called FORMAT, and loads on first use.
"""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from ldmm.errors import ReadError, WriteError
from ldmm.io.backend import Format

# The first to recognise a file gets it: raw voxels may begin with any bytes, and NetCDF is HDF5.
NAMES: tuple[str, ...] = ("envi", "npy", "npz", "mat", "mat73", "fits", "vendor", "netcdf", "hspy")
NAMES += ("hdf5", "tiff", "geotiff", "table", "zarr", "folder", "gdal")


def find(name: str) -> Format:
    return import_module(f"{__name__}.{name}").FORMAT


def every() -> Iterator[Format]:
    return map(find, NAMES)


def writable() -> list[Format]:
    return [entry for entry in every() if entry.write]


def by_suffix(path: Path) -> Format | None:
    return next((entry for entry in every() if path.suffix.lower() in entry.suffixes), None)


def of_input(path: Path) -> Format:
    """Go by the file's content, then by its name."""
    start = b""
    if not path.is_dir():
        with path.open("rb") as file:
            start = file.read(16)
    for entry in every():
        if entry.is_last_resort and (named := by_suffix(path)) and not named.shares_suffixes:
            return named  # whose reader says what is wrong with it
        if entry.recognises(path, start):
            return entry
    if found := by_suffix(path) or (None if path.suffix else find(NAMES[0])):
        return found
    titles = ", ".join(entry.title for entry in every())
    raise ReadError(
        f"{path} is in no format that can be read ({titles}), and there is no "
        f"{path.with_suffix('.hdr').name} or {path.name}.hdr beside it. Convert it to one of these."
    )


def of_output(path: Path, chosen: str | None) -> Format:
    chosen = chosen.lower() if isinstance(chosen, str) else chosen
    if chosen is not None and not (chosen in NAMES and find(chosen).write):
        names = ", ".join(entry.name for entry in writable())
        raise WriteError(f"There is no format {chosen!r} to write. Choose from {names}.")
    if found := find(chosen) if chosen else by_suffix(path):
        return found
    suffixes = ", ".join(entry.suffixes[0] for entry in every() if entry.suffixes)
    raise WriteError(f"The name {path} does not tell a format. End it with one of {suffixes}.")
