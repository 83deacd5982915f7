"""Every file that GDAL may open on a raster's behalf, checked beforehand to be a local one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ldmm.errors import ReadError
from ldmm.io import limits
from ldmm.io.formats import rasters

# Drivers whose files describe a service, or list sources that cannot be checked beforehand.
_REMOTE = {"WMS", "WMTS", "WCS", "HTTP", "DAAS", "EEDAI", "PLMOSAIC", "NGW", "OGCAPI", "STACIT"}
_REMOTE |= {"STACTA", "GTI", "KMLSUPEROVERLAY", "MRF", "PostGISRaster", "GeoRaster", "DERIVED"}
_NOT_CUBES = {"XYZ"}  # would take any table of numbers
_DEEPEST, _MOST_READS = 8, 100_000  # VRTs within VRTs, and the sources of one band in all


@cache
def local_drivers() -> list[str]:
    with rasters.environment() as env:
        return [name for name in env.drivers() if name not in _REMOTE | _NOT_CUBES]


def checked(path: Path) -> list[Path]:
    """Return the other files that a raster draws on, at any depth."""
    search = _Search(path)
    search.within(path, ())
    return [file for file in search.reads if file != path.resolve()]


def check_overviews(dataset: Any, path: Path) -> list[Path]:
    """An open raster's metadata can name a file of overviews."""
    search = _Search(path)
    search.overviews(dataset, path, ())
    return list(search.reads)


@dataclass
class _Search:
    top: Path
    reads: dict[Path, int] = field(default_factory=dict)  # that one band of each file takes

    def within(self, path: Path, parents: tuple[Path, ...]) -> int:
        """Check what a raster names, and the side files that GDAL opens with any driver."""
        parents = (*parents, path.resolve())
        limits.at_most(_DEEPEST, len(parents) - 1, self.top, "levels of sources", "Flatten it.")
        for side in _side_rasters(path):
            self._source(path, str(side), True, parents)
        if not _is_vrt(path):
            return 1
        root = ElementTree.parse(path).getroot()
        total = sum(self._source(path, *entry, parents) for entry in _named_sources(root, path))
        reads = -(-total // max(len(root.findall("VRTRasterBand")), 1))
        limits.at_most(_MOST_READS, reads, self.top, "sources to a band", "Flatten it.")
        return reads

    def overviews(self, dataset: Any, path: Path, parents: tuple[Path, ...]) -> None:
        for key, name in dataset.tags(ns="OVERVIEWS").items():
            name = name.replace(":::BASE:::", f"{path.parent}/")
            if key.upper() == "OVERVIEW_FILE" and (
                Path(name).exists() or re.search("^/vsi|:", name)
            ):
                self._source(path, name, True, (*parents, path.resolve()))

    def _source(self, parent: Path, name: str, is_raster: bool, parents: tuple[Path, ...]) -> int:
        source = Path(name)
        is_remote = "://" in name or name.startswith("/vsi")
        if is_remote or not source.is_file() or source.resolve() in parents:
            raise ReadError(
                f"{parent} draws on {name}, which is no other local file. Copy it here first."
            )
        if (key := source.resolve()) not in self.reads:
            limits.check_files(self.top, len(self.reads))
            self.reads[key] = self.within(source, parents) if is_raster else 1
            if is_raster:
                with rasters.opened(source, local_drivers()) as dataset:
                    self.overviews(dataset, source, parents)
        return self.reads[key]


def _side_rasters(path: Path) -> Iterator[Path]:
    """GDAL tries these names alone, since `rasters` keeps it from listing the folder."""
    for own in dict.fromkeys([path.absolute(), path.resolve()]):
        sides = (Path(f"{own}.{ending}") for ending in ("msk", "MSK", "ovr", "OVR"))
        yield from (side for side in sides if side.is_file() and side.stat().st_size)
        sides = (Path(f"{s}.{end}") for s in (own, own.with_suffix("")) for end in ("aux", "AUX"))
        yield from (side for side in sides if side != own and side.is_file() and _is_vrt(side))


def _is_vrt(path: Path) -> bool:
    with path.open("rb") as file:
        return b"<VRTDataset" in file.read(1024)


def _named_sources(root: Any, path: Path) -> Iterator[tuple[str, bool]]:
    """Yield each name in a VRT that GDAL may open, and whether it is opened as a raster."""
    described = [root, *root.iter("VRTRasterBand")]
    notes = {own for node in described for own in node.findall("Metadata")}  # which GDAL only shows
    for parent in root.iter():
        is_raw = "raw" in "".join(parent.attrib.values()).lower() and "band" in parent.tag.lower()
        entries = [(child.tag, child.text or "", child.attrib) for child in parent]
        entries += [(key, text, {}) for key, text in parent.attrib.items()]
        for key, text, attributes in entries if parent not in notes else ():
            label = f"{key} {attributes.get('name', '')} {attributes.get('key', '')}".lower()
            if re.search("filename|sourcedataset|_dataset|dempath", label) and (
                name := text.strip()
            ):
                flags = {k.lower(): v for k, v in attributes.items()}
                is_relative = flags.get("relativetovrt", "1" if is_raw else "0") == "1"
                name = inner[1] if (inner := re.fullmatch(r'\w+:"(.*)":.*', name)) else name
                is_joined = is_relative and "://" not in name
                yield str(path.parent / name) if is_joined else name, not is_raw
