"""Write FITS by strips: as a copy of the input with the cube replaced, or else anew."""

import gzip
import re
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header, stored_as
from ldmm.errors import notice
from ldmm.io import cf, raw
from ldmm.io.formats import fits_cards, fits_tables
from ldmm.io.named import Container, Original
from ldmm.io.record import RECORD, beside_cube
from ldmm.io.source import Content, Request, Source

INSTALL = "pip install 'hsi-ldmm[fits]'"
_BLOCK = 2880
_OF_THE_VALUES = "BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM"
_REMARK = "This extension describes the cube before hsi-ldmm changed its values."


@dataclass(frozen=True)
class FitsFile(Original):
    cube: int = 0  # the place of its HDU
    describing: list[int] = field(default_factory=list)  # those of its uncertainty and flags


def write(path: Path, content: Content, reopen: Callable[[Request], Source]) -> None:
    header, original = content.header, Container.of(content.header).original
    if isinstance(original, FitsFile) and header._origin.format == "fits":
        reason = original.why_no_copy(header, content.shape, ("nodata", "metadata"))
        if reason is None:
            _copy(path, content, original, reopen)
            return
        notice(
            f"The output is built anew, without its input's tables and comments, since {reason}."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        _build(path, content)


def _copy(
    path: Path, content: Content, original: FitsFile, reopen: Callable[[Request], Source]
) -> None:
    from astropy.io import fits

    with ExitStack() as resources, warnings.catch_warnings(action="ignore"):
        axes, name = content.header._origin.axes, Container.of(content.header).variable
        assert axes is not None
        before = reopen(Request(original.path, resources, name, axes.bands))
        hdus = resources.enter_context(fits.open(original.path, do_not_scale_image_data=True))
        opener: Any = gzip.open if original.path.suffix.lower() == ".gz" else open
        stream = resources.enter_context(opener(original.path, "rb"))
        comparison = _Comparison(content, before)
        # Astropy notes the places as it reads, and forgets them once a header is changed.
        extents = [hdu.fileinfo() for hdu in hdus]
        names = " and ".join(hdus[place].name for place in original.describing)
        with path.open("wb") as file:
            for place, extent in enumerate(extents):
                start, stop = extent["hdrLoc"], extent["datLoc"] + extent["datSpan"]
                if place == original.cube:
                    cards = _edited(hdus[place].header.copy(), content.header, original.header)
                    cards = _as_extension(cards) if place else cards
                    _write_cube(file, cards, replace(content, strips=comparison.strips()), axes)
                    continue
                stream.seek(start)
                if place in original.describing:
                    cards = fits.Header.fromstring(stream.read(extent["datLoc"] - start))
                    file.write(_remarked(cards).tostring().encode("ascii", "replace"))
                while stream.tell() < stop and (
                    part := stream.read(min(stop - stream.tell(), 2**22))
                ):
                    file.write(part)
                file.write(bytes(-file.tell() % _BLOCK))
        is_same = comparison.is_same and not original.changes(content.header)
        if is_same:
            stream.seek(0)
            with path.open("wb") as file:
                shutil.copyfileobj(stream, file)
    if names and not is_same:
        notice(
            f"In {path.name}, {names} can describe only the input, and the header now says so. "
            "For the result's own errors, pass --std FILE (Result.std)."
        )


class _Comparison:
    """Passes the strips on, and notes whether they hold what the input does."""

    def __init__(self, content: Content, before: Source) -> None:
        self._content, self._before = content, before
        self.is_same = content.dtype == before.dtype.newbyteorder("=")

    def strips(self) -> Iterator[tuple[slice, np.ndarray]]:
        for rows, strip in self._content.strips:
            if self.is_same:
                old = self._before.read(rows, slice(None))
                marker, is_nan = self._content.header.nodata, strip != strip
                is_left = (np.ma.getmaskarray(old) | (old != old)) & (is_nan | (strip == marker))
                self.is_same = bool(np.all(np.ma.getdata(is_left) | (strip == np.ma.getdata(old))))
            yield rows, strip


def _edited(cards: Any, header: Header, before: Header) -> Any:
    for key in before.metadata.keys() - header.metadata.keys():
        cards.remove(key, ignore_missing=True)
    _set(cards, {k: v for k, v in header.metadata.items() if v != before.metadata.get(k)})
    cards.add_history("The values were written by hsi-ldmm.")
    return cards


def _as_extension(cards: Any) -> Any:
    """Turn a primary header into an extension's. fpack moves a primary image to an extension."""
    if "SIMPLE" in cards:
        for key in ("SIMPLE", "EXTEND", "PCOUNT", "GCOUNT"):
            cards.remove(key, ignore_missing=True)
        cards.insert(0, ("XTENSION", "IMAGE"))
        cards.set("PCOUNT", 0, after=f"NAXIS{cards['NAXIS']}")
        cards.set("GCOUNT", 1, after="PCOUNT")
    return cards


def _remarked(cards: Any) -> Any:
    cards.remove("CHECKSUM", ignore_missing=True)
    if fits_cards.STALE not in cards:
        cards[fits_cards.STALE] = True, "no longer describes the cube"
        cards.add_comment(_REMARK)
    return cards


def _set(cards: Any, entries: dict[str, Any]) -> None:
    """Add the entries that a card can hold as they are."""
    for key, value in entries.items():
        is_fit = re.fullmatch(
            r"[A-Z0-9_-]{1,8}|ESO( [A-Z0-9_-]+)+", key
        ) and fits_cards.is_descriptive(key)
        if is_fit and isinstance(value, str | int | float):
            with suppress(ValueError):  # text that is not ASCII, or NaN
                cards[f"HIERARCH {key}" if " " in key else key] = value


def _write_cube(file: IO[bytes], cards: Any, content: Content, axes: Axes) -> None:
    header, dtype = content.header, content.dtype
    for key in _OF_THE_VALUES:
        cards.remove(key, ignore_missing=True, remove_all=True)
    cards["BITPIX"] = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    packing, shift = cf.packing(header), fits_cards.unsigned_zero(dtype)
    scale, zero = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    if (scale, zero, shift) != (1, 0, 0):
        # Astropy takes signed bytes only if these are written as whole numbers.
        factors = scale, zero + scale * shift
        cards["BSCALE"], cards["BZERO"] = (
            int(n) if n % 1 == 0 and abs(n) <= 2**63 else n for n in factors
        )
    if dtype.kind != "f" and (marker := stored_as(header.nodata, dtype)) is not None:
        cards["BLANK"] = int(marker) - shift
    file.write(cards.tostring().encode("ascii", "replace"))

    def stored(strip: np.ndarray) -> np.ndarray:
        strip = fits_cards.flipped(strip, "i") if shift else strip
        return strip.astype(strip.dtype.newbyteorder(">"))

    raw.write(file, ((rows, stored(strip)) for rows, strip in content.strips), axes)
    file.write(bytes(-file.seek(0, 2) % _BLOCK))


def _build(path: Path, content: Content) -> None:
    from astropy.io import fits

    header, origin = content.header, content.header._origin
    is_in_place = origin.world and origin.axes and origin.axes.cube_shape == content.shape
    axes = origin.axes if is_in_place and origin.axes else content.axes(band_axis=0)
    lengths = [(f"NAXIS{n}", length) for n, length in enumerate(axes.shape[::-1], 1)]
    cards = fits.Header([("SIMPLE", True), ("BITPIX", 8), ("NAXIS", len(lengths)), *lengths])
    cards["EXTEND"] = True
    entries = origin.file_attributes | header.metadata
    if origin.world and not is_in_place:
        notice("The cube has another shape than its input, so its world coordinates are dropped.")
        entries = {key: value for key, value in entries.items() if key not in origin.world}
    _set(cards, entries | (origin.world if is_in_place else {}))
    if axes.bands is not None and axes.is_folded:
        cards.setdefault(f"CTYPE{len(axes.shape) - axes.bands}", "WAVE")
    band_axis = None if axes.bands is None else len(axes.shape) - axes.bands
    listed = None if header.wavelengths is None else header.wavelengths[: axes.band_count]
    table = fits_tables.retabulated(cards, band_axis, listed)

    container = replace(Container.of(header), variable="PRIMARY")
    header = replace(header, _origin=replace(origin, details=container))
    _, arrays, names = beside_cube(replace(content, header=header), _extension_name)
    with path.open("wb") as file:
        _write_cube(file, cards, content, axes)
    if table is not None:
        fits.append(path, table.data, table.header, verify=False)
    keys = {new: key for key, new in names.items()}
    for name, array in arrays.items():
        array = np.atleast_1d(
            array.astype({"b1": "u1", "f2": "f4"}.get(array.dtype.str[1:], array.dtype))
        )
        hdu = fits.ImageHDU(array, name=name)
        if name != RECORD:
            given = container.attributes_of(keys[name], header)
            _set(hdu.header, given | ({"BUNIT": given["units"]} if "units" in given else {}))
        fits.append(path, hdu.data, hdu.header, verify=False)


def _extension_name(key: str) -> str:
    return re.sub(r"[^A-Z0-9_.-]", "_", key.rpartition("/")[2].upper())[:60] or "ARRAY"
