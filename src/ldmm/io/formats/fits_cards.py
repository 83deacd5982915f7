"""What a FITS header says: an extension's role, its axes, its wavelengths and its packing."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ldmm.io import limits
from ldmm.io.formats import fits_tables

STALE = "LDMMSTAL"  # marks an extension that describes our input, and no longer the cube
_STRUCTURE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|"
    r"DATAM(IN|AX)|EXTNAME|EXTVER|COMMENT|HISTORY|CONTINUE|END|"
)
_WORLD = re.compile(
    r"(WCS(AXES|NAME)|C(RPIX|RVAL|DELT|TYPE|UNIT|NAME|ROTA|RDER|SYER)\d+|(CD|PC|PV|PS)\d+_\d+|"
    r"L(ON|AT)POLE|RADE(SYS|CSYS)|EQUINOX|SPECSYS|REST(FRE?Q|WAV))[A-Z]?|[AB]P?_(ORDER|\d+_\d+)|"
    r"(MJD|DATE)(-OBS|REF)"
)
_SPECTRAL = ("WAVE", "AWAV", "FREQ", "ENER", "WAVN", "VELO", "VRAD", "VOPT", "FELO", "ZOPT", "LAMB")
_DATA = re.compile(r"PRIMARY|DATA|SCI|FLUX")
_FLAGS = re.compile(r"DQ|QUAL(ITY)?|MASK|FLAGS?|BPM|BADPIX")
# How each kind of uncertainty becomes a variance, under the names of ESO, Astropy and others.
_UNCERTAINTIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    r"STAT|VAR(IANCE)?|MSE|VARIANCEUNCERTAINTY": np.asarray,
    r"ERR(ORS?)?|SIG(MA)?|NOISE|STD(DEV)?|UNCERT|RMSE|STDDEVUNCERTAINTY": np.square,
    r"IVAR|INVVAR|INVMSE|INVERSEVARIANCE": np.reciprocal,
    r"INVRMSE": lambda values: values**-2.0,
}


def _labels(header: Any) -> list[str]:
    """Return what an extension calls itself, the most exact first."""
    name = str(header.get("EXTNAME", "PRIMARY")).upper()
    own = [header.get("HDUCLAS3"), header.get("UTYPE"), name, re.split(r"[._]", name)[-1]]
    return [str(label).strip().upper() for label in own if label]


def is_data(header: Any) -> bool:
    is_named = header.get("HDUCLAS2") == "DATA" or any(map(_DATA.fullmatch, _labels(header)))
    return is_named and not (holds_flags(header) or to_variance(header))


def holds_flags(header: Any) -> bool:
    return header.get("HDUCLAS2") == "QUALITY" or any(map(_FLAGS.fullmatch, _labels(header)))


def to_variance(header: Any) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return the way from an extension's values to a variance, if it holds an uncertainty."""
    matches = (
        convert
        for label in _labels(header)
        for pattern, convert in _UNCERTAINTIES.items()
        if re.fullmatch(pattern, label)
    )
    return next(matches, None)


def are_bad(flags: np.ndarray, header: Any, primary: Any) -> np.ndarray:
    """Any flag marks a voxel, unless the header or the telescope's custom picks some bits."""
    if header.get("HDUCLAS3") == "MASKONE":  # ESO names a mask by the value of its good voxels
        return flags == 0
    bits = 1 if primary.get("TELESCOP") == "JWST" else header.get("QUALMASK")  # DO_NOT_USE
    if isinstance(bits, int) and flags.dtype.kind in "iu":
        return flags.astype(np.int64) & bits != 0
    return flags != 0


def plain(header: Any) -> dict[str, Any]:
    """Return the cards that describe the content, and not how it is stored."""
    cards = {}
    for key in filter(is_descriptive, header):
        try:
            cards[key] = value if isinstance(value := header[key], str | int | float) else ""
        except Exception:  # Astropy's VerifyError, for a card against the standard
            continue
    return cards


def is_descriptive(key: str) -> bool:
    return not _STRUCTURE.fullmatch(key)


def world(cards: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in cards.items() if _WORLD.fullmatch(key)}


def axis_names(header: Any, count: int) -> list[str]:
    """Name the axes, the slowest first. By custom the third holds the bands."""
    kinds = [str(header.get(f"CTYPE{n}", "")).upper() for n in range(1, count + 1)]
    spectral = [n for n, kind in enumerate(kinds) if kind.startswith(_SPECTRAL)] or [2]
    if count == 2 and header.get("DISPAXIS") in (1, 2) and spectral == [2]:
        spectral = [header["DISPAXIS"] - 1]
    others = iter(["x", "y", "plane", *(f"axis{n}" for n in range(4, count + 1))])
    return ["band" if n == spectral[0] else next(others) for n in range(count)][::-1]


def spectral_axis(
    header: Any, shape: tuple[int, ...], hdus: Any
) -> tuple[np.ndarray, str | None] | None:
    """Return an image's wavelengths and their units. A false length is left to be refused."""
    names = axis_names(header, len(shape)) if len(shape) > 1 else []
    if "band" not in names or (count := shape[names.index("band")]) > limits.MOST_BANDS:
        return None
    axis = len(names) - names.index("band")
    if (offsets := _offsets(header, axis, count)) is None:
        return None
    if fits_tables.is_tabulated(header, axis):
        return fits_tables.looked_up(header, axis, offsets, hdus)
    return _by_formula(header, axis, offsets)


def _offsets(header: Any, axis: int, count: int) -> np.ndarray | None:
    """Return each pixel's distance from the reference pixel, times the axis's step."""
    if (step := header.get(f"CD{axis}_{axis}")) is None:
        step = header.get(f"CDELT{axis}", 1) * header.get(f"PC{axis}_{axis}", 1)
    if not isinstance(step, int | float):
        return None
    return np.asarray(step * (np.arange(1, count + 1) - header.get(f"CRPIX{axis}", 0)))


def _by_formula(
    header: Any, axis: int, offsets: np.ndarray
) -> tuple[np.ndarray, str | None] | None:
    """Return the values along an axis, counted from 1, and their units (Greisen et al., 2006)."""
    kind, start = str(header.get(f"CTYPE{axis}", "")).strip().upper(), header.get(f"CRVAL{axis}")
    has_step = header.get(f"CD{axis}_{axis}") is not None or f"CDELT{axis}" in header
    if not (has_step and isinstance(start, int | float)):
        return None
    units = str(header.get(f"CUNIT{axis}", "")).strip() or None
    if kind.endswith("-LOG"):
        return start * np.exp(offsets / start), units
    if header.get("DC-FLAG") == 1:  # IRAF's logarithms
        return 10 ** (start + offsets), units
    is_linear = not re.search(r"-(GR[AI]|[FWAV]2[FWAV])$", kind)
    return (start + offsets, units) if is_linear else None


def unsigned_zero(dtype: np.dtype) -> int:
    """FITS has no unsigned type but the byte. The others are stored less this."""
    return 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" and dtype.itemsize > 1 else 0


def flipped(values: np.ndarray, kind: str) -> np.ndarray:
    """Shift integers between the signed and the unsigned type of their size."""
    bits = values.astype(f"u{values.itemsize}")
    bits ^= bits.dtype.type(2 ** (8 * values.itemsize - 1))
    return bits.view(f"{kind}{values.itemsize}")
