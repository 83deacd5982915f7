"""ENVI's `map info` to and from a CRS and a transform. GDAL translates, on a one-pixel file."""

import tempfile
import warnings
from pathlib import Path

from ldmm.io.formats import envi_header

KEYS = ("map info", "projection info", "coordinate system string")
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
            return image.crs.to_wkt() if image.crs else None, transform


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
    return {key: fields[key] for key in KEYS if key in fields}
