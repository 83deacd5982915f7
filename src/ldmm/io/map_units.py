"""The units of map coordinates, in the spellings of UDUNITS, and those of a CRS."""

import math
import re
from typing import Any

_LENGTHS = {
    r"(km|kilomet(er|re)s?)": 1000.0,
    r"(m|met(er|re)s?)": 1.0,
    r"(cm|centimet(er|re)s?)": 0.01,
    r"(ft|foot|feet|international_(foot|feet))": 0.3048,
    r"(us[_ -]?(survey[_ ]?)?(ft|foot|feet)|ftus)": 1200 / 3937,
    r"(mi|miles?)": 1609.344,
}
_ANGLES = {
    r"rad(ians?)?": 1.0,
    r"(mrad|millirad(ians?)?)": 1e-3,
    r"([uµμ]rad|microrad(ians?)?)": 1e-6,
    r"((decimal[_ ])?deg.*|°)": math.pi / 180,
}
_NONE = ("", "1", "none", "unknown")


def _size(unit: str, table: dict[str, float]) -> float | None:
    """A unit may begin with a factor, as `100 km` does."""
    for pattern, size in table.items():
        if found := re.fullmatch(rf"(\d+\.?\d*(?:e[-+]?\d+)?)?\s*{pattern}", unit.strip().lower()):
            return size * float(found[1] or 1)
    return None


def metres(unit: str, height: float | None = None) -> float | None:
    """Return a unit's length. A scan angle has one if the satellite's `height` is known."""
    if height and (angle := _size(unit, _ANGLES)):
        return angle * height
    return _size(unit, _LENGTHS)


def to_crs(unit: str, wkt: str | None) -> float | None:
    """Return the factor from a coordinate's unit to its CRS's, or None if there is none."""
    if unit in _NONE:
        return 1.0
    if (crs := _parsed(wkt)) is None:
        return metres(unit) or 1.0
    operation = crs.coordinate_operation
    terms = {term.name.lower(): term for term in operation.params} if operation else {}
    height = (term := terms.get("satellite height")) and term.value * term.unit_conversion_factor
    size = _size(unit, _ANGLES) if crs.is_geographic else metres(unit, height)
    # Rounding makes a factor of one exact.
    return size and float(f"{size / crs.axis_info[0].unit_conversion_factor:.12g}")


def of_crs(wkt: str | None) -> dict[str, str]:
    """Return the units that the coordinates y and x have in this CRS."""
    if (crs := _parsed(wkt)) is None:
        return {}
    if crs.is_geographic:
        return {"y": "degrees_north", "x": "degrees_east"}
    size = crs.axis_info[0].unit_conversion_factor
    return dict.fromkeys("yx", {1: "m", 1000: "km"}.get(size, f"{size!r} m"))


def _parsed(wkt: str | None) -> Any:
    import pyproj

    try:
        crs: Any = pyproj.CRS.from_user_input(wkt)
    except pyproj.exceptions.CRSError:
        return None
    crs = crs.source_crs if crs.is_bound else crs
    return crs if crs and crs.axis_info else None
