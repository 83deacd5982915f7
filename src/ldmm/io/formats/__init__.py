"""The table of formats, and how a file is matched to one.

Each name is a module here with a `backend.Format` called FORMAT, and loads on first use.
"""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from ldmm.errors import ReadError, WriteError
from ldmm.io.backend import Format

# The first to recognise a file gets it: raw voxels may begin with any bytes, and NetCDF is HDF5.
NAMES = ("envi", "npy", "npz", "mat", "mat73", "netcdf", "hdf5", "geotiff")


def find(name: str) -> Format:
    return import_module(f"{__name__}.{name}").FORMAT


def every() -> Iterator[Format]:
    return map(find, NAMES)


def by_suffix(path: Path) -> Format | None:
    return next((entry for entry in every() if path.suffix.lower() in entry.suffixes), None)


def of_input(path: Path) -> Format:
    """Go by the file's content, then by its name."""
    with path.open("rb") as file:
        start = file.read(16)
    recognised = next((entry for entry in every() if entry.recognises(path, start)), None)
    if found := recognised or by_suffix(path) or (None if path.suffix else find(NAMES[0])):
        return found
    titles = ", ".join(entry.title for entry in every())
    raise ReadError(
        f"{path} is in no format that can be read ({titles}), and there is no "
        f"{path.with_suffix('.hdr').name} or {path.name}.hdr beside it. Convert it to one of these."
    )


def of_output(path: Path, chosen: str | None) -> Format:
    if chosen is not None and chosen not in NAMES:
        raise WriteError(f"There is no format {chosen!r}. Choose from {', '.join(NAMES)}.")
    if found := find(chosen) if chosen else by_suffix(path):
        return found
    suffixes = ", ".join(entry.suffixes[0] for entry in every() if entry.suffixes)
    raise WriteError(f"The name {path} does not tell a format. End it with one of {suffixes}.")
