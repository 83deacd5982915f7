"""What a format's module declares: how it is recognised, what it can hold, and its functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ldmm.io.source import Content, Request, Source


def _alone(path: Path) -> list[Path]:
    return [path]


def gdal_sidecars(path: Path) -> list[Path]:
    """Return the masks, overviews and notes that GDAL would apply to this file."""
    endings = (
        "msk",
        "ovr",
        "aux.xml",
        "aux",
        "msk.ovr",
        "msk.aux.xml",
        "ovr.aux.xml",
        "MSK",
        "OVR",
    )
    return [Path(f"{path}.{ending}") for ending in endings]


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str  # of its module, and for --format
    title: str
    suffixes: tuple[str, ...] = ()
    # Given a file and its first bytes: whether it is this format's, whatever its ending.
    recognises: Callable[[Path, bytes], bool]

    open: Callable[[Request], Source]
    input_files: Callable[[Path], list[Path]] = _alone  # that make up a cube
    names_band_axis: bool = False
    has_bands_last: bool = False  # by custom, where the file does not say
    reads_windows: bool = True
    is_last_resort: bool = False  # it gets no file whose ending is another format's own
    shares_suffixes: bool = False  # with formats that have no backend of their own

    write: Callable[[list[Path], Content], None] | None = None
    output_files: Callable[[Path], list[Path]] = _alone  # that `write` receives, in order
    sidecars: Callable[[Path], list[Path]] = gdal_sidecars  # that an output makes stale
    variant: str | None = None  # of the same ending, which an input of that format gets
    needs: tuple[str, str] | None = None  # a package that `write` imports, and how to install it
    writes_windows: bool = True
    holds_metadata: bool = True
    holds_wavelengths: bool = False  # though it has no other metadata
    marks_floats: bool = True  # by a no-data value, and not only by NaN
    holds_arrays: bool = False  # beside the cube
    masks_ranges: bool = False  # its readers take a value outside `valid_range` for missing
    has_one_packing: bool = False  # its readers apply one scale and one offset to all bands
    holds_control_points: bool = False
    holds_rpcs: bool = False
    most_bands: float = float("inf")
    most_bytes: float = float("inf")
    # Its version that is written by windows, at any size.
    larger: str | None = None
    stored_types: Mapping[str, str] = field(default_factory=dict)  # for types that it lacks


def starts_with(*signatures: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, start: start.startswith(signatures)
