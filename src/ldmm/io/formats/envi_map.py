"""ENVI's `map info` to and from a CRS and a transform. GDAL translates, on a one-pixel file."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from ldmm.cube import ControlPoints
from ldmm.errors import notice
from ldmm.io.formats import envi_header

KEYS = ("map info", "projection info", "coordinate system string", "geo transform")
Georeference = tuple[str | None, tuple[float, ...] | None]


def from_fields(fields: dict[str, str]) -> Georeference:
    given = {key: fields[key] for key in KEYS if fields.get(key)}
    if not given:
        return None, None
    import rasterio

    pixel = {"samples": 1, "lines": 1, "bands": 1, "data type": 1, "interleave": "bsq"}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, "pixel.hdr").write_text(envi_header.compose(pixel | given), "utf-8")
        Path(folder, "pixel.img").write_bytes(bytes(2))
        with rasterio.open(Path(folder, "pixel.img")) as image:
            transform = None if image.transform.is_identity else image.transform.to_gdal()
            crs = image.crs.to_wkt() if image.crs else None
    if "map info" not in given:
        crs = crs or envi_header.unbraced(given.get("coordinate system string", "")) or None
        transform = tuple(envi_header.numbers(given.get("geo transform", ""))) or None
    return crs, transform


def to_fields(crs: str | None, transform: tuple[float, ...] | None) -> dict[str, str]:
    if crs is None and transform is None:
        return {}
    import rasterio

    affine = rasterio.Affine.from_gdal(*transform) if transform else None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "pixel.img")
        with rasterio.open(path, "w", "ENVI", 1, 1, 1, crs, affine, "uint8"):
            pass
        fields = envi_header.parse(path.with_suffix(".hdr").read_text("utf-8"), path.name)
    fields = {key: fields[key] for key in KEYS if key in fields}
    if transform is None:
        return fields
    held, pixel = (
        from_fields(fields)[1] or (0, 1, 0, 0, 0, 1),
        np.abs(np.take(transform, [1, 2, 4, 5])).max(),
    )
    if not np.allclose(held, transform, rtol=1e-12, atol=1e-7 * pixel):
        notice(
            "ENVI's map info cannot hold this sheared or mirrored grid, so other programs will see "
            "none. It is kept as 'geo transform'; a GeoTIFF would hold it."
        )
        fields.pop("map info", None)
        fields["geo transform"] = envi_header.as_list(transform)
    return fields


def control_points(fields: dict[str, str]) -> ControlPoints | None:
    """`geo points` lists a column and a row, counted from 1, then a latitude and a longitude."""
    try:
        table = np.reshape(envi_header.numbers(str(fields.get("geo points", ""))), (-1, 4)).tolist()
    except ValueError:
        return None
    points = [(row - 1, column - 1, lon, lat, 0.0) for column, row, lat, lon in table]
    return ControlPoints(points, None) if points else None


def geo_points(control: ControlPoints | None) -> list[float] | None:
    if control is None:
        return None
    import rasterio.warp

    rows, columns, x, y, _ = zip(*control.points, strict=True)
    if control.crs:
        x, y = rasterio.warp.transform(control.crs, "EPSG:4326", x, y)
    return np.c_[np.add(columns, 1), np.add(rows, 1), y, x].ravel().tolist()
