"""When each date of a stack was taken."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header, Times
from ldmm.io import band_axis, cf
from ldmm.io.named import Container, Variables, last_part

UNITS = "seconds since 1970-01-01"
_SECONDS = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "sec": 1, "min": 60, "hour": 3600}
_SECONDS |= {"day": 86400, "h": 3600, "s": 1, "d": 86400}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_KEYS = ("date-obs", "acquisition time", "acquisition_date", "time_coverage_start", "datetime")
_MOMENT = re.compile(
    r"(\d{1,4})-(\d\d?)-(\d\d?)(?:[T ](\d\d?):(\d\d?)(?::([\d.]+))?\s*(?:([+-]\d\d?):?(\d\d)?)?)?"
)
_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:T(\d\d)(\d\d)(\d\d))?(?!\d)")


def axis_of(axes: Axes, names: list[str]) -> int | None:
    """Return the axis of the dates. In a series of one quantity, the bands are the dates."""
    if axes.dates is not None or axes.bands is None or not names:
        return axes.dates
    return axes.bands if band_axis.is_temporal(names[axes.bands]) else None


def of_variables(
    variables: Variables, axes: Axes, names: list[str], recorded: dict[str, Any]
) -> Times | None:
    """Return the coordinate of the dates. Some formats have its units only as `recorded`."""
    if (axis := axis_of(axes, names)) is None:
        return None
    wanted = (names[axis].lower() if names else ""), "time"
    for key, variable in variables.items():
        fits = variable.is_numeric and variable.size == axes.shape[axis] and not variable.problem
        if fits and last_part(key).lower() in wanted:
            found = _of_coordinate(variable.load(), variable.attributes)
            return Times(found.values, found.attributes or recorded)
    return None


def of_values(values: np.ndarray) -> Times | None:
    """Take a coordinate as xarray has decoded it."""
    if values.dtype.kind == "M":
        return Times((values - np.datetime64(0, "s")) / np.timedelta64(1, "s"), {"units": UNITS})
    if values.dtype.kind == "m":
        return Times(values / np.timedelta64(1, "s"), {"units": "seconds"})
    return Times(values.astype(float), {}) if values.dtype.kind in "iuf" else None


def of_files(paths: list[Path], headers: list[Header]) -> Times | None:
    """Return each file's moment: as they all state it, or else as their names all do."""
    own = [_own_coordinate(header) for header in headers]
    if all(own) and len({str(each.attributes) for each in own if each}) == 1:
        shared = [each for each in own if each]  # so any calendar will do
        candidates = [Times(np.concatenate([t.values for t in shared]), shared[0].attributes)]
    else:
        candidates = []
    for moments in (
        [each and _in_seconds(each) for each in own],
        [_stated(header) for header in headers],
        [_in_name(path.name) for path in paths],
    ):
        if None not in moments:
            candidates.append(Times(np.array(moments, float), {"units": UNITS}))
    return next((own for own in candidates if len(set(own.values)) == len(paths)), None)


def in_words(times: Times) -> list[str]:
    """Return each date as ISO text, or else as a number with its unit."""
    texts = []
    for value in times.values:
        text = f"{value:g} {times.attributes.get('units', '')}".strip()
        with suppress(OverflowError, ValueError):
            if (seconds := _in_seconds(Times(np.array([value]), times.attributes))) is not None:
                moment = datetime(1970, 1, 1) + timedelta(seconds=round(seconds))
                text = moment.isoformat().removesuffix("T00:00:00")
        texts.append(text)
    return texts


def _own_coordinate(header: Header) -> Times | None:
    container = Container.of(header)
    for key, array in container.companions.items():
        attributes = container.attributes.get(key, {})
        is_time = band_axis.is_temporal(key) and " since " in str(attributes.get("units"))
        if is_time and array is not None and array.size == 1:
            return _of_coordinate(array, attributes)
    return None


def _of_coordinate(stored: np.ndarray, attributes: dict[str, Any]) -> Times:
    kept = {k: v for k, v in attributes.items() if k in ("units", "calendar")}
    return Times(cf.unpacked(stored.ravel(), attributes), kept)


def _in_seconds(time: Times) -> float | None:
    unit, _, origin = str(time.attributes.get("units")).partition(" since ")
    length = next((own for name, own in _SECONDS.items() if unit.lower().startswith(name)), None)
    start = _parsed(origin)
    if (
        length is None
        or start is None
        or time.attributes.get("calendar", "standard") not in _CALENDARS
    ):
        return None
    return float(start + length * time.values[0])


def _stated(header: Header) -> float | None:
    entries: Mapping[str, Any] = header._origin.file_attributes | header.metadata
    by_key = {key.lower(): value for key, value in entries.items()}
    if days := cf.numbers(by_key.get("mjd-obs")):
        return 86400.0 * (days[0] - 40587)  # that is 1970 as a modified Julian date
    moments = (_parsed(str(by_key[key])) for key in _KEYS if key in by_key)
    return next((moment for moment in moments if moment is not None), None)


def _parsed(text: str) -> float | None:
    if not (found := _MOMENT.match(text.strip())):
        return None
    *parts, hours, minutes = found.groups("0")
    ahead = 3600 * int(hours) + 60 * int(minutes) * (-1 if hours.startswith("-") else 1)
    return None if (moment := _moment(parts)) is None else moment - ahead


def _in_name(name: str) -> float | None:
    found = _IN_NAME.search(name)
    return _moment([found[1], *found.groups("0")[2:]]) if found else None


def _moment(parts: Iterable[str]) -> float | None:
    try:
        year, month, day, hour, minute, second = map(float, parts)
        start = datetime(int(year), int(month), int(day), int(hour), int(minute), tzinfo=UTC)
    except ValueError:
        return None
    return start.timestamp() + second
