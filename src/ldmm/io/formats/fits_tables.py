"""Wavelengths in a look-up table: the algorithm -TAB of Greisen et al. (2006)."""

import re
from typing import Any

import numpy as np

_NAME, _COLUMN = "WCS-TABLE", "wavelength"


def is_tabulated(header: Any, axis: int) -> bool:
    return str(header.get(f"CTYPE{axis}", "")).strip().upper().endswith("-TAB")


def looked_up(
    header: Any, axis: int, offsets: np.ndarray, hdus: Any
) -> tuple[np.ndarray, str | None] | None:
    """Return the values along an axis and their units, unless the table is absent or no list."""
    try:
        table = hdus[header[f"PS{axis}_0"], header.get(f"PV{axis}_1", 1)]
        values = np.ravel(table.data[column := header[f"PS{axis}_1"]][0]).astype(float)
        places = np.arange(1.0, len(values) + 1)
        if index := header.get(f"PS{axis}_2"):
            places = np.ravel(table.data[index][0]).astype(float)
    except (KeyError, IndexError, TypeError, AttributeError):
        return None
    wanted = header.get(f"CRVAL{axis}", 0) + offsets
    if (
        places.shape != values.shape
        or not places.min() - 1 <= wanted.min() <= wanted.max() <= places.max() + 1
    ):
        return None
    order, units = np.argsort(places), header.get(f"CUNIT{axis}") or table.columns[column].unit
    return np.interp(wanted, places[order], values[order]), str(units or "").strip() or None


def retabulated(cards: Any, band_axis: int | None, wavelengths: np.ndarray | None) -> Any:
    """Return a table of the wavelengths if the bands' axis is -TAB, and point `cards` to it.

    Astropy rejects a header whose table is missing, so any other -TAB axis becomes a plain one.
    """
    from astropy.io import fits

    table = None
    for axis in [n for n in range(1, cards["NAXIS"] + 1) if is_tabulated(cards, n)]:
        for key in [key for key in cards if re.fullmatch(rf"P[SV]{axis}_\d+", key)]:
            del cards[key]
        if axis != band_axis or wavelengths is None:
            del cards[f"CTYPE{axis}"]
            continue
        cards.update(
            {f"PS{axis}_0": _NAME, f"PS{axis}_1": _COLUMN, f"CRPIX{axis}": 0.0, f"CRVAL{axis}": 0.0}
        )
        cards.update(
            {
                key: 1.0
                for key in (f"CDELT{axis}", f"CD{axis}_{axis}", f"PC{axis}_{axis}")
                if key in cards
            }
        )
        count, unit = len(wavelengths), cards.get(f"CUNIT{axis}")
        column = fits.Column(
            _COLUMN, f"{count}D", unit, dim=f"(1,{count})", array=wavelengths[None, :, None]
        )
        table = fits.BinTableHDU.from_columns([column], name=_NAME)
    return table
