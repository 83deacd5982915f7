"""Several cubes on one grid, as one stack of dates."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import PER_BAND, Header, Origin, find_observed
from ldmm.errors import ReadError, notice
from ldmm.io import sky, times
from ldmm.io.source import Source
from ldmm.text import shape_text

_USUAL = {"scales": 1.0, "offsets": 0.0, "good_bands": True}  # where only some parts have a list


def joined_header(parts: list[Source]) -> Header:
    """Return the header of these cubes joined along their bands, with what they all share."""
    first, markers = parts[0].header, {str(part.header.nodata) for part in parts}
    origin = Origin(control_points=first._origin.control_points, rpcs=first._origin.rpcs)
    header = replace(first, nodata=first.nodata if len(markers) == 1 else None, _origin=origin)
    header.metadata = {
        key: value
        for key, value in first.metadata.items()
        if all(part.header.metadata.get(key) == value for part in parts)
    }
    for name in PER_BAND:
        lists = [getattr(part.header, name) for part in parts]
        entries = [
            entry
            for part, own in zip(parts, lists, strict=True)
            for entry in ([_USUAL.get(name)] * part.shape[2] if own is None else own)
        ]
        is_known = None not in entries and any(own is not None for own in lists)
        setattr(header, name, np.array(entries) if is_known else None)
    return header


def on_one_grid(one: Source, other: Source) -> bool:
    grids = [(own.shape, own.header.crs, own.header.transform) for own in (one, other)]
    worlds = one.header._origin.world, other.header._origin.world
    return grids[0] == grids[1] and sky.is_same(*worlds, one.shape)


def stacked(paths: list[Path], parts: list[Source]) -> Source:
    for path, part in zip(paths, parts, strict=True):
        if part.axes.dates is not None:
            raise ReadError(f"{path} is a stack of dates already. Give it alone.")
        if not on_one_grid(parts[0], part):
            raise ReadError(
                f"{path} ({shape_text(part.shape)}) is not on the grid of {paths[0]} "
                f"({shape_text(parts[0].shape)}), or has other bands. Resample them to one grid."
            )
    (rows, columns, bands), header = parts[0].shape, joined_header(parts)
    axes = Axes((len(parts), bands, rows, columns), rows=2, columns=3, bands=1, dates=0)
    moments = times.of_files(paths, [part.header for part in parts])
    # The dates come first, so a FITS header's three axes keep their numbers.
    world = parts[0].header._origin.world if parts[0].axes.roles == (1, 2, 0, None) else None
    header._origin = replace(header._origin, axes=axes, world=world, times=moments)
    if moments:  # for the formats that have no axis of dates
        header.metadata["dates"] = ", ".join(times.in_words(moments))
    _mind_wavelengths(paths, parts)
    header.band_names = [
        f"{path.stem}: {name}"
        for path, part in zip(paths, parts, strict=True)
        for name in part.header.band_names or range(1, bands + 1)
    ]
    dtype = np.result_type(*{part.dtype for part in parts})

    def read(rows: slice, columns: slice) -> np.ndarray:
        windows = [part.read(rows, columns) for part in parts]
        pairs = zip(windows, parts, strict=True)
        known = np.dstack([find_observed(own, [part.header.nodata], None) for own, part in pairs])
        return np.ma.array(np.dstack([np.ma.getdata(own) for own in windows]), dtype, mask=~known)

    return Source(
        axes.cube_shape,
        dtype,
        header,
        read,
        [file for part in parts for file in part.files],
        band_axis_is_guess=parts[0].band_axis_is_guess and bands > 1,
        chunk_bytes=sum(part.resident_bytes for part in parts) // 2,
        variance=joined_variance(parts),
    )


def joined_variance(parts: list[Source]) -> tuple[str, Source] | None:
    """Return the variance of cubes that are joined along their bands, if each has its own."""
    given = [part.variance for part in parts if part.variance]
    if len(given) < len(parts):
        if given:
            notice(f"{given[0][0]} is not used, since only some of the files have such an array.")
        return None
    shape = (*parts[0].shape[:2], sum(part.shape[2] for part in parts))

    def read(rows: slice, columns: slice) -> np.ndarray:
        windows = [own.read(rows, columns).astype(float) for _, own in given]
        return np.dstack([np.ma.filled(window, np.nan) for window in windows])

    return given[0][0], Source(shape, np.dtype(float), Header(), read, [])


def _mind_wavelengths(paths: list[Path], parts: list[Source]) -> None:
    """Warn if the dates' wavelengths differ, since an empty date is filled band by band."""
    if (first := parts[0].header.wavelengths) is None or len(first) < 2:
        return
    for path, part in zip(paths, parts, strict=True):
        own = part.header.wavelengths
        if (
            own is not None
            and np.median(np.abs(own - first)) > np.median(np.abs(np.diff(first))) / 2
        ):
            notice(f"{path.name} has other wavelengths than {paths[0].name}, band for band.")
            return
