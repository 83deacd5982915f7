"""FITS, through Astropy. The cube's uncertainty and quality flags come with it."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header, Origin
from ldmm.errors import ReadError
from ldmm.io import band_axis, raw
from ldmm.io.backend import Format
from ldmm.io.formats import fits_cards, fits_extensions, fits_writing
from ldmm.io.named import Container, Original, Variable
from ldmm.io.record import RECORD
from ldmm.io.source import Content, Reading, Request, Source
from ldmm.io.variables import array_reader, open_cube

_SIGNATURE, _GZIP = b"SIMPLE  =", b"\x1f\x8b"
_SUFFIXES = ".fits", ".fit", ".fts"


def _recognises(path: Path, start: bytes) -> bool:
    is_zipped = start.startswith(_GZIP) and Path(path.stem).suffix.lower() in _SUFFIXES
    return is_zipped or start.startswith(_SIGNATURE)


@dataclass(frozen=True)
class _Unsigned:
    array: Any

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return fits_cards.flipped(np.asarray(self.array[index]), "u")


def _variable(hdu: Any, path: Path, is_zipped: bool) -> Variable:
    header, bits = hdu.header, hdu.header["BITPIX"]
    stored = np.dtype(f">{'f' if bits < 0 else 'u' if bits == 8 else 'i'}{abs(bits) // 8}")
    unsigned, tiles = np.dtype(f"u{stored.itemsize}"), getattr(hdu, "tile_shape", None)
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    is_unsigned = bits > 8 and (scale, zero) == (1, fits_cards.unsigned_zero(unsigned))

    def opened() -> Any:
        if is_zipped or tiles:
            array = hdu.data if is_zipped else hdu.section
        else:
            array = raw.RawArray(path, hdu.fileinfo()["datLoc"], hdu.shape, stored)
        return _Unsigned(array) if is_unsigned else array

    attributes = fits_cards.plain(header)
    attributes |= {"units": header["BUNIT"]} if len(hdu.shape) == 1 and "BUNIT" in header else {}
    attributes |= {"scale_factor": scale} if scale != 1 else {}
    attributes |= {"add_offset": zero} if zero and not is_unsigned else {}
    if bits > 0 and isinstance(blank := header.get("BLANK"), int):
        attributes["_FillValue"] = blank + int(zero) * is_unsigned
    return Variable(
        hdu.shape,
        unsigned if is_unsigned else stored,
        opened,
        attributes=attributes,
        axis_names=fits_cards.axis_names(header, len(hdu.shape)) if len(hdu.shape) > 1 else [],
        chunks=tuple(map(int, tiles)) if tiles and not is_zipped else None,
        is_primary=fits_cards.is_data(header),
    )


def _images(hdus: Any) -> dict[str, Any]:
    """Name the images. One whose name is taken gets its place in the file as well."""
    found: dict[str, Any] = {}
    for place, hdu in enumerate(hdus):
        if hdu.is_image and hdu.shape:
            name = RECORD if hdu.name == RECORD.upper() else hdu.name
            found[f"{name or 'HDU'}{place}" if name in ("", *found) else name] = hdu
    return found


def _add_wavelengths(variables: dict[str, Variable], images: dict[str, Any], hdus: Any) -> None:
    """Take them from each header, unless the file has an array of them."""
    lists = [
        v for key, v in variables.items() if band_axis.are_wavelengths(key) and v.long_axes == 1
    ]
    for name, hdu in images.items():
        if (found := fits_cards.spectral_axis(hdu.header, hdu.shape, hdus)) is None:
            continue
        values, units = found[0], {"units": found[1]} if found[1] else {}
        if not lists:
            variables[f"{name}/wavelengths"] = Variable.of(values, attributes=units)
        for own in lists:  # which may leave it to the cube's header to name their unit
            if own.size == len(values) and np.allclose(own.load().ravel(), values, 0.01, 0):
                own.attributes = units | own.attributes


def open_source(request: Request) -> Source:
    path = request.path
    try:
        from astropy.io import fits
    except ImportError:
        raise ReadError(f"{path} is a FITS file. To read it: {fits_writing.INSTALL}") from None
    with path.open("rb") as file:
        is_zipped = file.read(2) == _GZIP
    with warnings.catch_warnings(action="ignore"):  # of cards against the standard
        hdus = fits.open(path.resolve(), memmap=False, do_not_scale_image_data=True)
        images = _images(request.resources.enter_context(hdus))
        variables = {name: _variable(hdu, path, is_zipped) for name, hdu in images.items()}
        _add_wavelengths(variables, images, hdus)
        primary = fits_cards.plain(hdus[0].header)
    if request.variable and request.variable.upper() in variables:
        request = replace(request, variable=request.variable.upper())
    source = open_cube(request, variables, windowed=not is_zipped, file_attributes=primary)

    header, container = source.header, Container.of(source.header)
    cube = images[name := str(container.variable)]
    header._origin = replace(header._origin, world=fits_cards.world(variables[name].attributes))
    described = fits_extensions.describing(cube, images) if request.beside is None else []
    for key in described:
        container.companions[key] = None  # another format would hold it with no remark
        if not images[key].header.get(fits_cards.STALE):
            _attach(
                source, key, images[key].header, primary, _reader(request, variables[key], source)
            )
    as_read = copy.deepcopy(replace(header, _origin=Origin()))
    places = hdus.index(cube), [hdus.index(images[key]) for key in described]
    container.original = fits_writing.FitsFile(
        path.resolve(), Original.stamp_of(path), source.shape, as_read, (), *places
    )
    return source


def _reader(request: Request, variable: Variable, cube: Source) -> Reading:
    """Return a reader of an extension's physical values."""
    is_alike = variable.shape == cube.axes.shape
    read = array_reader(
        request, variable, cube.axes if is_alike else Axes(variable.shape, 0, 1, None)
    )
    scale, zero = (variable.attributes.get(key) for key in ("scale_factor", "add_offset"))
    if scale is None and zero is None:
        return read
    return lambda *box: read(*box) * float(scale or 1) + float(zero or 0)


def _attach(source: Source, name: str, header: Any, primary: Any, read: Reading) -> None:
    if (convert := fits_cards.to_variance(header)) is None:
        source.read = _masked(
            source.read, lambda *box: fits_cards.are_bad(read(*box), header, primary)
        )
    elif source.variance is None:
        unit = 1 if source.header.scales is None else float(source.header.scales[0]) ** 2

        def variance(rows: slice, columns: slice) -> np.ndarray:
            with np.errstate(all="ignore"):
                return convert(read(rows, columns).astype(float)) / unit

        own = Source(source.shape, np.dtype(float), Header(), variance, [], source.windowed)
        source.variance = f"The extension {name}", own
        # A weight of zero is how some pipelines flag a voxel.
        source.read = _masked(source.read, lambda *box: np.isposinf(variance(*box)))


def _masked(read: Reading, are_bad: Callable[..., np.ndarray]) -> Reading:
    def masked(rows: slice, columns: slice) -> np.ndarray:
        values = read(rows, columns)
        return np.ma.array(values, mask=np.ma.getmaskarray(values) | are_bad(rows, columns))

    return masked


def write(paths: list[Path], content: Content) -> None:
    fits_writing.write(paths[0], content, open_source)


FORMAT = Format(
    name="fits",
    title="FITS",
    suffixes=_SUFFIXES,
    recognises=_recognises,
    open=open_source,
    write=write,
    needs=("astropy", fits_writing.INSTALL),
    holds_arrays=True,
    has_one_packing=True,
    marks_floats=False,
    stored_types={"int8": "int16"},
)
