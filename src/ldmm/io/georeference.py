"""Where a cube lies on the map, as files of named arrays say it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ldmm.cube import Header
from ldmm.errors import notice
from ldmm.io import band_axis, cf, map_units
from ldmm.io.formats import envi_map
from ldmm.io.named import Variable, last_part

_EVEN = 0.05  # pixels by which a coordinate may be off its grid


def locate(header: Header, name: str, variables: Mapping[str, Variable], axes: list[str]) -> None:
    """Set the header's CRS and transform. `axes` names the cube's rows and columns."""

    def nearest(wanted: str) -> Variable | None:
        found = [key for key in variables if last_part(key).lower() == last_part(wanted).lower()]
        own = [key for key in found if name.startswith(key.rpartition("/")[0])]
        return variables[max(own or found, key=len)] if found else None

    named = str(variables[name].attributes.get("grid_mapping", "spatial_ref")).partition(":")[0]
    mapping = found.attributes if (found := nearest(named)) else {}
    coordinates = {axis: found for axis in axes if axis and (found := nearest(axis))}
    units = [str(variable.attributes.get("units", "")) for variable in coordinates.values()]
    header.crs = crs_of(_in_metres(mapping, units)) or header.crs
    if len(terms := cf.numbers(str(mapping.get("GeoTransform")).split())) == 6:
        header.transform = tuple(map(float, terms))

    if (map_info := nearest("Map_Info")) and map_info.text:  # NEON, in ENVI's words
        crs, transform = envi_map.from_fields({"map info": f"{{{map_info.text.strip('{}')}}}"})
        if (code := nearest("EPSG Code")) and code.text:
            crs = crs_of({"epsg_code": code.text}) or crs
        header.crs, header.transform = header.crs or crs, header.transform or transform

    if len(coordinates) == 2 and all(
        len(v.shape) == 1 and v.is_numeric for v in coordinates.values()
    ):
        _from_coordinates(header, coordinates)


def _in_metres(mapping: dict[str, Any], units: list[str]) -> dict[str, Any]:
    """CF gives the false origin in the coordinates' unit, and pyproj takes it in metres."""
    height = cf.numbers(mapping.get("perspective_point_height"))
    factor = units and map_units.metres(units[0], height[0] if height else None)
    shifts = {key: cf.numbers(mapping.get(key)) for key in ("false_easting", "false_northing")}
    return mapping | {key: own[0] * factor for key, own in shifts.items() if own and factor}


def crs_of(mapping: Mapping[str, Any]) -> str | None:
    """Return the WKT of a CF grid mapping."""
    if text := mapping.get("crs_wkt") or mapping.get("spatial_ref"):
        return str(text)
    code = mapping.get("epsg_code") or mapping.get("proj4") or mapping.get("proj4_params")
    if not (code or "grid_mapping_name" in mapping):
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(code) if code else pyproj.CRS.from_cf(dict(mapping))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        notice(f"The grid mapping is not understood ({error}), so outputs get no CRS from it.")
        return None
    return crs.to_wkt()


def _from_coordinates(header: Header, coordinates: dict[str, Variable]) -> None:
    """Coordinates outrank a stored transform, which crops and flips leave stale."""
    stored = header.transform
    units = [str(v.attributes.get("units", "")).strip().lower() for v in coordinates.values()]
    in_degrees = all(unit.startswith("degree") and unit[-1] != "s" for unit in units)
    in_degrees |= {"lat", "lon"} == {name[:3].lower() for name in coordinates}
    if not (header.crs or stored or in_degrees) or (stored and (stored[2] or stored[4])):
        return
    if in_degrees and header.crs is None:
        header.crs = crs_of({"epsg_code": 4326})

    (name, first), _ = coordinates.items()
    rows_are_x = first.attributes.get("axis") == "X" or bool(
        band_axis.words(name) & band_axis.COLUMN_WORDS
    )
    grid = []
    for axis, (variable, unit) in enumerate(zip(coordinates.values(), units, strict=True)):
        values = variable.load()
        if (factor := map_units.to_crs(unit, header.crs)) is None:
            notice(f"The coordinates' unit, {unit!r}, does not fit the CRS, so they are not used.")
            return
        centres = cf.unpacked(values, variable.attributes) * factor
        if len(centres) == 1 and not stored:
            return
        step = np.mean(np.diff(centres)) if len(centres) > 1 else stored[(5, 1)[axis]]  # type: ignore[index]
        rounding = factor * np.abs(np.spacing(values)).max() if values.dtype.kind == "f" else 0
        off = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
        if not (step and off <= _EVEN * abs(step) + rounding):
            notice("The coordinates are not evenly spaced, so the cube has no map transform.")
            header.transform = None
            return
        grid.append((float(centres[0] - step / 2), float(step)))
    (top, down), (left, across) = grid
    found = (
        (top, 0.0, down, left, across, 0.0) if rows_are_x else (left, across, 0.0, top, 0.0, down)
    )
    pixel, sizes = min(abs(down), abs(across)), [v.shape[0] for v in coordinates.values()]
    reach = np.array([1, sizes[1], sizes[0]] * 2)
    if stored is None or np.abs((np.array(stored) - found) * reach).max() > _EVEN * pixel:
        header.transform = found
