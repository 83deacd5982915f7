"""Tell the user what an output cannot hold of its input."""

from collections.abc import Iterator
from pathlib import Path

from ldmm.cube import PER_BAND, Header
from ldmm.errors import notice
from ldmm.io import cf
from ldmm.io.backend import Format
from ldmm.io.band_axis import words
from ldmm.io.named import Container
from ldmm.text import some_of

_PLACES = {"lat", "latitude", "lon", "longitude"}


def has_metadata(header: Header, besides: str | None = None) -> bool:
    keys = (*PER_BAND, "crs", "transform")
    return any(getattr(header, key) is not None for key in keys if key != besides)


def warn_of_losses(path: Path, format: Format, header: Header) -> None:
    for what, holder in _losses(format, header):
        notice(f"{path.name} cannot hold {what}; {holder} can.")
    original = Container.of(header).original
    is_copy = original and header._origin.format == format.name
    if original and is_copy and original.linked and path.resolve().parent != original.path.parent:
        notice(
            f"In {path.name}, these will read as zeros or not at all until their files in "
            f"{original.path.parent} are copied beside it: {some_of(list(original.linked))}."
        )


def _losses(format: Format, header: Header) -> Iterator[tuple[str, str]]:
    """Yield each thing that is lost, and a format that would hold it."""
    origin, container = header._origin, Container.of(header)
    if format.holds_wavelengths and has_metadata(header, besides="wavelengths"):
        yield "any metadata but the wavelengths", ".npz"
    elif not (format.holds_metadata or format.holds_wavelengths) and has_metadata(header):
        yield "wavelengths or other metadata", ".npz"
    is_scaled = header.scales is not None or header.offsets is not None
    if format.has_one_packing and is_scaled and not cf.packing(header):
        yield (
            "scales and offsets that differ by band or date in a way that other programs apply, so "
            "they will show the stored values",
            "a GeoTIFF",
        )
    if origin.control_points and not format.holds_control_points:
        yield "the control points", "a GeoTIFF"
    if origin.rpcs and not format.holds_rpcs:
        yield "the rational polynomial coefficients", "a GeoTIFF"
    if origin.axes and origin.axes.dates is not None and format.names_band_axis:
        yield "an axis of dates, so their bands follow one another", "NetCDF"
    if not format.holds_arrays:
        places = [key for key in container.companions if words(key) & _PLACES]
        if places and header.transform is None:
            yield f"the positions in {some_of(places)}", "HDF5 and NetCDF"
        if others := [key for key in container.images if key not in places]:
            yield f"the other arrays, {some_of(others)}", "HDF5"
