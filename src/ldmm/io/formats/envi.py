"""ENVI: a text header beside a flat binary file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header, Origin
from ldmm.errors import ReadError, notice
from ldmm.io import limits, raw
from ldmm.io.backend import Format, gdal_sidecars
from ldmm.io.formats import envi_files, envi_header, envi_map
from ldmm.io.formats.envi_layout import BAND_AXES, FRAME_KEYS, TYPES, Layout
from ldmm.io.source import Content, Request, Source, window_reader
from ldmm.text import exact_number

_NUMBER_LISTS = {
    "wavelength": "wavelengths",
    "fwhm": "fwhm",
    "bbl": "good_bands",
    "data gain values": "scales",
    "data offset values": "offsets",
}


@dataclass(frozen=True)
class Details:
    interleave: str = "bsq"


def open_source(request: Request) -> Source:
    path = request.path
    header_path = path if path.suffix.lower() == ".hdr" else envi_files.only_partner(path)
    fields = envi_header.parse(envi_files.text_of(header_path), str(header_path))
    if envi_files.describes_tiff(fields):
        raise ReadError(f"{header_path} describes a TIFF file. Give that file instead.")
    layout = Layout.take(fields, header_path)
    data = envi_files.only_partner(path, layout.size) if path == header_path else path
    axes = Axes.plain(layout.shape, BAND_AXES[layout.interleave])
    array = raw.RawArray(data, layout.offset, axes.shape, layout.dtype, layout.padding)
    if data.stat().st_size > layout.size:
        notice(
            f"{data.name} has {data.stat().st_size} bytes, but its header describes only "
            f"{layout.size}. If the cube looks scrambled, check the header's sizes and data type."
        )
    limits.check_bands(header_path, layout.shape[2])
    header = _to_header(fields, layout.shape[2], header_path)
    header._origin = Origin(
        details=Details(layout.interleave), control_points=envi_map.control_points(fields)
    )
    return Source(
        layout.shape, layout.dtype, header, window_reader(array, axes), [header_path, data]
    )


def complete_from(path: Path, source: Source) -> None:
    """Give a TIFF file's source what only its header says."""
    fields = envi_header.parse(envi_files.text_of(path), str(path))
    sizes = [
        exact_number(envi_header.scalar(fields.get(k, ""))) for k in ("lines", "samples", "bands")
    ]
    if tuple(sizes) != source.shape:
        notice(f"{path.name} describes a cube of another size, so it is not used.")
        return
    for key, value in _to_header(fields, source.shape[2], path)._entries().items():
        if getattr(source.header, key) is None:
            setattr(source.header, key, value)
    source.files.insert(0, path)


def _to_header(fields: dict[str, str], bands: int, path: Path) -> Header:
    header = Header()
    header.crs, header.transform = envi_map.from_fields(fields)
    header.wavelength_units = envi_header.unbraced(fields.pop("wavelength units", "")) or None
    if text := envi_header.scalar(fields.pop("data ignore value", "")):
        header.nodata = exact_number(text)
        if header.nodata is None:
            raise ReadError(f"{path} has 'data ignore value = {text}'. Set it to one number.")
    for key, name in [*_NUMBER_LISTS.items(), ("band names", "band_names")]:
        if not envi_header.unbraced(fields.get(key, "")):
            continue
        entries = _entries(key, fields[key], bands)
        if len(entries) == bands:
            setattr(header, name, entries)
            del fields[key]
        else:
            notice(f"{path.name}: '{key}' is not a list of {bands} values, so it is not used.")
    header.metadata = fields
    return header


def _entries(key: str, value: str, bands: int) -> Any:
    if key == "band names":
        names = envi_header.items(value)
        return names if len(names) == bands else [name for name in names if name]
    try:
        numbers = np.array(envi_header.numbers(value))
    except ValueError:
        return []
    return numbers != 0 if key == "bbl" else numbers


def write(paths: list[Path], content: Content) -> None:
    data, header_path = paths
    header, (rows, columns, bands) = content.header, content.shape
    interleave = data.suffix.lower()[1:]
    if interleave not in BAND_AXES:
        interleave = header._origin.details_as(Details).interleave
    with data.open("wb") as file:
        raw.write(file, content.strips, Axes.plain(content.shape, BAND_AXES[interleave]))

    fields: dict[str, Any] = {
        "samples": columns,
        "lines": rows,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(code for code, name in TYPES.items() if content.dtype == name),
        "interleave": interleave,
        "byte order": int(not np.little_endian),
        "data ignore value": header.nodata,
        "wavelength units": header.wavelength_units,
        "band names": header.band_names,
    }
    for key, name in _NUMBER_LISTS.items():
        if (numbers := getattr(header, name)) is not None:
            fields[key] = (numbers.astype(int) if key == "bbl" else numbers).tolist()
    extra = header._origin.file_attributes | header.metadata
    if envi_map.from_fields(extra) != (header.crs, header.transform):
        extra = {key: value for key, value in extra.items() if key not in envi_map.KEYS}
        fields |= envi_map.to_fields(header.crs, header.transform)
    if (control := header._origin.control_points) != envi_map.control_points(extra):
        fields["geo points"] = envi_map.geo_points(control)
    fields = {key: value for key, value in fields.items() if value is not None}
    reserved = {*fields, *FRAME_KEYS, "file compression", "data ignore value", ""}
    for key, value in extra.items():
        if envi_header.plain_key(key).lower() not in reserved:
            fields[key] = value
    header_path.write_text(envi_header.compose(fields), "utf-8", newline="\n")


FORMAT = Format(
    name="envi",
    title="ENVI",
    suffixes=(".hdr", *envi_files.DATA_SUFFIXES[1:]),
    recognises=envi_files.recognises,
    open=open_source,
    input_files=envi_files.input_files,
    names_band_axis=True,
    write=write,
    output_files=envi_files.output_files,
    sidecars=lambda path: [*gdal_sidecars(path), Path(f"{path}.sta")],
    holds_control_points=True,
    shares_suffixes=True,
    stored_types={"int8": "int16"},
)
