"""What the report calls a cube's two axes: that of the bands, and that of the values."""

import re

from ldmm.cube import Header

_LONGEST = 40
_QUANTITIES = {
    r"[mkM]?eV|J|erg": "Energy",
    r"cm\W*(-1|⁻¹)\W*|1/c?m|m-1|(?i:wavenumbers?)": "Wavenumber",
    r"[kMGT]?Hz": "Frequency",
    r"k?m(/s| s-1)": "Velocity",
    r"[fpnuµμm]?s": "Time",
    r"[nuµμmc]?m|Å|(?i:angstroms?|microns?|(nano|micro|milli|centi)?met(er|re)s?)": "Wavelength",
}
_UNIT_KEYS = ("units", "bunit", "data units", "unit")


def of_bands(header: Header) -> str:
    """Return a title such as "Energy (eV)". The unit tells which quantity the bands are of."""
    if not (unit := str(header.wavelength_units or "").strip()[:_LONGEST]):
        return "Spectral axis (unit not given)"
    names = (name for pattern, name in _QUANTITIES.items() if re.fullmatch(pattern, unit))
    return f"{next(names, 'Spectral axis')} ({unit})"


def unit_of_values(header: Header) -> str | None:
    """Return the file's unit, if any. With scale factors, say that the values come before them."""
    units = (str(v).strip() for k, v in header.metadata.items() if k.lower() in _UNIT_KEYS)
    unit = next(filter(None, units), "")[:_LONGEST]
    is_packed = any(
        factors is not None and (factors != plain).any()
        for factors, plain in ((header.scales, 1), (header.offsets, 0))
    )
    if is_packed:
        return f"stored values, before scaling{f' to {unit}' * bool(unit)}"
    return unit or None
