"""ENVI: a text header beside a flat binary file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.cube import Header, Origin
from ldmm.errors import ReadError, notice
from ldmm.io import formats, raw
from ldmm.io.backend import Format
from ldmm.io.formats import envi_header, envi_map
from ldmm.io.source import Content, Request, Source
from ldmm.io.variables import exact_number, window_reader
from ldmm.text import decode

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".envi")
_STORED_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_NUMBER_LISTS = {
    "wavelength": "wavelengths",
    "fwhm": "fwhm",
    "bbl": "good_bands",
    "data gain values": "scales",
    "data offset values": "offsets",
}
_LONGEST_HEADER = 2**24


@dataclass(frozen=True)
class Details:
    interleave: str = "bsq"


def _recognises(path: Path, start: bytes) -> bool:
    """Raw voxels have no signature: they have a header, and no other format's ending."""
    if path.suffix.lower() == ".hdr":
        return True
    return bool(_existing(_header_names(path))) and formats.by_suffix(path) in (FORMAT, None)


def _input_files(path: Path) -> list[Path]:
    partners = _data_names(path) if path.suffix.lower() == ".hdr" else _header_names(path)
    return list(dict.fromkeys([path, *_existing(partners)]))


def _header_names(data: Path) -> list[Path]:
    return list(dict.fromkeys([Path(f"{data}.hdr"), data.with_suffix(".hdr")]))


def _data_names(header: Path) -> list[Path]:
    return [Path(f"{header.with_suffix('')}{suffix}") for suffix in DATA_SUFFIXES]


def _existing(names: list[Path]) -> list[Path]:
    """Return those that exist; failing that, those that do in another letter case."""
    if found := [name for name in names if name.is_file()]:
        return found
    wanted = {name.name.lower() for name in names}
    return sorted(p for p in names[0].parent.glob("*") if p.name.lower() in wanted and p.is_file())


def _required(path: Path, names: list[Path], kind: str) -> list[Path]:
    if found := _existing(names):
        return found
    tried = ", ".join(name.name for name in names)
    raise ReadError(f"No ENVI {kind} beside {path}; tried {tried}. Put it in the same folder.")


def open_source(request: Request) -> Source:
    path = request.path
    is_header = path.suffix.lower() == ".hdr"
    header_path = path if is_header else _required(path, _header_names(path), "header")[0]
    with header_path.open("rb") as file:
        fields = envi_header.parse(decode(file.read(_LONGEST_HEADER)), str(header_path))

    def take(key: str, allowed: Any, expected: str, default: str | None = None) -> Any:
        text = envi_header.scalar(fields.pop(key, "")).lower()
        if not text and default is not None:
            notice(f"{header_path.name} gives no '{key}'; assuming {default}.")
            text = default.split()[0]
        value = exact_number(text) if text[:1].isdigit() or text[:1] == "+" else text
        if not (isinstance(value, int | str) and allowed(value)):
            found = f"has '{key} = {text}'" if text else f"gives no '{key}'"
            raise ReadError(f"{header_path} {found}. Set it to {expected}.")
        return value

    rows, columns, bands = (
        take(key, lambda n: isinstance(n, int) and n > 0, "a whole number above 0")
        for key in ("lines", "samples", "bands")
    )
    code = take("data type", TYPES.__contains__, f"a real type, one of {list(TYPES)}")
    order = take("byte order", (0, 1).__contains__, "0 or 1", "0 (little-endian)")
    offset = take("header offset", lambda n: isinstance(n, int), "a number of bytes", "0")
    interleave = take(
        "interleave", _STORED_AXES.__contains__, "bsq, bil or bip", "bsq" if bands == 1 else None
    )
    if envi_header.scalar(fields.pop("file compression", "0")) not in ("0", ""):
        raise ReadError(f"{header_path} describes a compressed file. Export it uncompressed.")

    shape, axes = (rows, columns, bands), _STORED_AXES[interleave]
    dtype = np.dtype("<>"[order] + TYPES[code])
    size = offset + rows * columns * bands * dtype.itemsize
    data = _choose_data(path, size) if is_header else path
    array = raw.RawArray(data, offset, tuple(shape[axis] for axis in axes), dtype)
    if data.stat().st_size > size:
        notice(
            f"{data.name} has {data.stat().st_size} bytes, but its header describes only {size}. "
            "If the cube looks scrambled, check the header's sizes and data type."
        )
    header = _to_header(fields, bands, header_path)
    header._origin = Origin(details=Details(interleave))
    return Source(shape, dtype, header, window_reader(array, axes), [header_path, data])


def _choose_data(header: Path, size: int) -> Path:
    found = _required(header, _data_names(header), "data file")
    fitting = [path for path in found if path.stat().st_size == size]
    if len(fitting) > 1:
        names = " and ".join(path.name for path in fitting)
        raise ReadError(f"{header} fits both {names}. Give the data file instead of the header.")
    return (fitting or found)[0]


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


def _output_files(path: Path) -> list[Path]:
    """Return the data file and the header that writing to `path` makes."""
    if path.suffix.lower() != ".hdr":
        return [
            path,
            next((p for p in _header_names(path) if p.is_file()), path.with_suffix(".hdr")),
        ]
    # Take over an existing data file: left beside the new header, it could be read in its place.
    names = _data_names(path)
    named_in_full = names[0].suffix.lower() in DATA_SUFFIXES[1:]
    return [next((p for p in names if p.is_file()), names[0 if named_in_full else 1]), path]


def write(paths: list[Path], content: Content) -> None:
    data, header_path = paths
    header, (rows, columns, bands) = content.header, content.shape
    interleave = data.suffix.lower()[1:]
    if interleave not in _STORED_AXES:
        interleave = header._origin.details_as(Details).interleave
    with data.open("wb") as file:
        if interleave == "bsq":
            raw.write_planes(file, content.strips, rows)
        else:
            raw.write_rows(file, content.strips, _STORED_AXES[interleave])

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
    fields = {key: value for key, value in fields.items() if value is not None}
    reserved = {*fields, "file compression", "data ignore value", ""}
    for key, value in extra.items():
        if envi_header.plain_key(key).lower() not in reserved:
            fields[key] = value
    header_path.write_text(envi_header.compose(fields), "utf-8", newline="\n")


FORMAT = Format(
    name="envi",
    title="ENVI",
    suffixes=(".hdr", *DATA_SUFFIXES[1:]),
    recognises=_recognises,
    open=open_source,
    input_files=_input_files,
    names_band_axis=True,
    write=write,
    output_files=_output_files,
    stored_types={"int8": "int16"},
)
