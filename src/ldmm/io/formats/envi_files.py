"""Which header and which data file belong together, to read or to replace."""

import warnings
from contextlib import suppress
from pathlib import Path

from ldmm.errors import ReadError, WriteError
from ldmm.io import formats
from ldmm.io.formats import envi_header
from ldmm.io.formats.envi_layout import Layout
from ldmm.text import decode

DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".envi")
_OTHERS = (b"<VRTDataset", b"\x89PNG", b"EHFA_HEADER", b"\xff\xd8\xff\xe0")
_LONGEST_HEADER = 2**24


def text_of(header: Path) -> str:
    with header.open("rb") as file:
        return decode(file.read(_LONGEST_HEADER))


def recognises(path: Path, start: bytes) -> bool:
    """Raw voxels have no signature: they have a header, and no other format's ending."""
    if path.is_dir():
        return False
    headers = [path] if path.suffix.lower() == ".hdr" else _existing(_header_names(path))
    named = headers and formats.by_suffix(path)
    if not headers or (named and named.name != "envi"):
        return False
    text = text_of(headers[0])
    is_esri = not text.lstrip().upper().startswith("ENVI") and "nrows" in text.lower()
    # A picture or a VRT may lie beside a cube of the same name.
    is_other = path.suffix.lower() not in DATA_SUFFIXES and start.lstrip().startswith(_OTHERS)
    return not (is_esri or is_other)


def partners(path: Path) -> list[Path]:
    """Return the data files of a header, or the headers of a data file."""
    if path.suffix.lower() != ".hdr":
        return _existing(_header_names(path))
    found = [data for data in _existing(_data_names(path)) if _belongs(data, path)]
    size = _described_size(path)
    if not any(data.stat().st_size == size for data in found):  # some makers have their own ending
        alike = [p for p in sorted(path.parent.iterdir()) if p.stem == path.stem and p != path]
        fitting = [p for p in alike if p.is_file() and p.stat().st_size == size]
        return [data for data in fitting if _belongs(data, path)] or found
    return found


def _belongs(data: Path, header: Path) -> bool:
    """`scene.raw` is not `scene.hdr`'s if it has a `scene.raw.hdr`."""
    own = Path(f"{data}.hdr")
    return not own.is_file() or own.samefile(header)


def _described_size(header: Path) -> int | None:
    """Return the bytes of the data file, or None if the header does not tell."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return Layout.take(envi_header.parse(text_of(header), header.name), header).size
    except ReadError:
        return None


def input_files(path: Path) -> list[Path]:
    return list(dict.fromkeys([path, *partners(path)]))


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


def only_partner(path: Path, size: int | None = None) -> Path:
    is_header = path.suffix.lower() == ".hdr"
    if not (found := partners(path)):
        kind, names = (
            ("data file", _data_names(path)) if is_header else ("header", _header_names(path))
        )
        tried = ", ".join(name.name for name in names)
        raise ReadError(f"No ENVI {kind} beside {path}; tried {tried}. Put it in the same folder.")
    fitting = [partner for partner in found if partner.stat().st_size == size]
    if len(fitting) > 1:
        both = " and ".join(partner.name for partner in fitting)
        raise ReadError(f"{path} fits both {both}. Give the data file instead of the header.")
    return (fitting or found)[0]


def describes_tiff(fields: dict[str, str]) -> bool:
    return "tiff" in fields.get("file type", "").lower()


def headers_of_tiff(path: Path) -> list[Path]:
    """Return the header in which ENVI keeps what a TIFF file has no place for, if there is one."""
    for header in _existing(_header_names(path)):
        with suppress(ReadError):
            if describes_tiff(envi_header.parse(text_of(header), header.name)):
                return [header]
    return []


def output_files(path: Path) -> list[Path]:
    """Return the data file and the header that writing to `path` makes. Neither is another's."""
    if path.suffix.lower() != ".hdr":
        own, shared = Path(f"{path}.hdr"), path.with_suffix(".hdr")
        return [path, own if own.is_file() or _is_anothers(shared, path) else shared]
    names = _data_names(path)
    data = names[0 if names[0].suffix.lower() in DATA_SUFFIXES[1:] else 1]
    if len(owned := _data_of(path)) == 1:
        return [owned[0], path]
    if path.is_file() and headers_of_tiff(path.with_suffix(".tif")):
        raise WriteError(f"{path} is the header of a TIFF file. Choose another name.")
    # Readers look for a data file with no ending first.
    if data not in owned and (taken := [name for name in (names[0], data) if name.is_file()]):
        raise WriteError(
            f"{taken[0]} exists, and no header shows it to be part of {path.name}. Choose another "
            "name or, to replace it, give it as the output."
        )
    return [data, path]


def _data_of(header: Path) -> list[Path]:
    """Return the data files that this header describes to the byte."""
    if not header.is_file():
        return []
    return [data for data in partners(header) if data.stat().st_size == _described_size(header)]


def _is_anothers(header: Path, data: Path) -> bool:
    if not header.is_file() or data in (owned := _data_of(header)):
        return False
    if owned or _described_size(header) is None or headers_of_tiff(data):
        return True
    return bool(partners(header)) and not data.exists()  # a data file of the wrong size
