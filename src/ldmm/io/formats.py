"""The table of formats, and how a file is matched to one. Each module loads on first use."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from ldmm.errors import ReadError, WriteError
from ldmm.io import envi


@dataclass(frozen=True)
class Format:
    title: str
    suffixes: tuple[str, ...]
    module: str
    opener: str = "open_source"
    writer: str = "write"

    def function(self, name: str) -> Callable[..., Any]:
        return getattr(import_module(f"ldmm.io.{self.module}"), name)


FORMATS = {
    "envi": Format("ENVI", (".hdr", *envi.DATA_SUFFIXES[1:]), "envi"),
    "geotiff": Format("GeoTIFF", (".tif", ".tiff"), "geotiff"),
    "mat": Format("MATLAB v5", (".mat",), "matlab", "open_v5", "write_v5"),
    "mat73": Format("MATLAB v7.3", (), "matlab", "open_v73", "write_v73"),
    "npy": Format("NumPy .npy", (".npy",), "npy", "open_npy", "write_npy"),
    "npz": Format("NumPy .npz", (".npz",), "npy", "open_npz", "write_npz"),
    "hdf5": Format("HDF5", (".h5", ".hdf5", ".he5"), "hdf5"),
    "netcdf": Format("NetCDF-4", (".nc", ".nc4"), "netcdf"),
}
_BY_SUFFIX = {suffix: name for name, entry in FORMATS.items() for suffix in entry.suffixes}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"MATLAB 7.3": "mat73",
    b"MATLAB 5": "mat",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    _HDF5: "hdf5",
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], "geotiff"),
}


def of_input(path: Path) -> str:
    """Go by the file's first bytes, then by its name."""
    named = _BY_SUFFIX.get(path.suffix.lower())
    with path.open("rb") as file:
        start = file.read(16)
    signed = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)
    if named in ("envi", None) and envi.find_header(path):
        return "envi"  # raw voxels may begin with any bytes
    if signed == "hdf5" and named == "netcdf":
        return named
    if start.startswith(b"CDF"):
        raise ReadError(f"{path} is NetCDF-3. Convert it with `nccopy -k nc4 IN OUT`.")
    if signed is None and named in ("npy", "npz") and start.startswith(b"\x80"):
        raise ReadError(f"{path} is a pickle, which could run code. Save it with numpy.save.")
    if signed or named or not path.suffix:
        return signed or named or "envi"
    titles = ", ".join(entry.title for entry in FORMATS.values())
    raise ReadError(
        f"{path} is in no format that can be read ({titles}), and there is no "
        f"{path.with_suffix('.hdr').name} or {path.name}.hdr beside it. Convert it to one of these."
    )


def of_output(path: Path, chosen: str | None) -> str:
    if chosen is not None and chosen not in FORMATS:
        raise WriteError(f"There is no format {chosen!r}. Choose from {', '.join(FORMATS)}.")
    if name := chosen or _BY_SUFFIX.get(path.suffix.lower()):
        return name
    suffixes = ", ".join(entry.suffixes[0] for entry in FORMATS.values() if entry.suffixes)
    raise WriteError(f"The name {path} does not tell a format. End it with one of {suffixes}.")
