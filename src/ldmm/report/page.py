"""The report: one HTML file, under 10 MB, that fetches nothing."""

import math
from textwrap import shorten
from typing import Any

import jinja2
import numpy as np

from ldmm.cube import Header
from ldmm.engine.cautions import cautions as told
from ldmm.engine.file_sink import Layers, Notes
from ldmm.engine.plan import Plan
from ldmm.engine.tally import Tally
from ldmm.engine.tile import Piece
from ldmm.io.source import Source
from ldmm.report import axis_titles, components, maps, preview
from ldmm.report.charts import FAULT_NAMES, BandSums
from ldmm.report.packing import packed_block
from ldmm.report.preview import Units
from ldmm.report.summary import cube_fact, summary
from ldmm.text import band_list

MOST_BYTES = 9_800_000
_LONGEST_NAME = 40


class PageReporter:
    """An `engine.file_sink.Reporter`."""

    def __init__(self, name: str, source: Source) -> None:
        self.name, self.source = name, source

    def note(self, plan: Plan, piece: Piece) -> Layers:
        units, by_band, by_pixel = Units.of(plan), np.zeros(()), []
        for row in range(len(piece.cube)):
            layers = units.layers(piece, row, slice(None))
            by_band = by_band + BandSums.terms(layers)
            by_pixel.append(maps.terms(layers))
        return preview.note(plan, piece) | {"by_band": by_band, "by_pixel": np.array(by_pixel)}

    def page(self, plan: Plan, tally: Tally, notes: Notes) -> str:
        sums = BandSums.of(notes.by_tile("by_band"))
        is_whole = self.source.dtype.kind != "f"
        unit = axis_titles.unit_of_values(self.source.header)
        unit_in_words = unit or "the cube's units"
        worst, reason = sums.worst_band(plan)
        bands = preview.bands_with(worst, np.arange(plan.layout.shape[2]), preview.MOST_BANDS)
        data = self._band_axis(plan, bands) | {
            "shape": plan.layout.shape,
            "worst": worst,
            "faultNames": FAULT_NAMES,
            "states": {"filled": preview.FILLED, "leftMissing": preview.LEFT_MISSING},
            "charts": sums.charts(plan, bands, unit_in_words),
            "maps": maps.maps(plan, notes.strips("by_pixel"), unit_in_words),
            "components": None,
            "valueUnit": unit,
            "wholeNumbers": _whole_range(self.source.dtype) if is_whole else None,
            "isFlipped": _has_first_row_lowest(self.source.header),
        }
        if len(plan.scaling.solved) > 1:
            given = notes.transform, notes.component_strips(), plan.layout.shape, bands
            data["components"] = components.describe(*given)
        context = {
            "name": self.name,
            "unit": unit_in_words,
            "facts": cube_fact(self.source) | summary(plan, tally),
            "cautions": _cautions(plan, tally),
            "worst_reason": reason,
            "has_removed": sums.removed.any(),
            "has_bars": sums.variance.any(),
            "has_faults": tally.flagged,
            "has_filled": tally.filled,
        }
        # How well the voxels compress shows only afterwards, so start with many and take fewer.
        voxels, units = min(preview.most_voxels(plan), math.prod(plan.layout.shape)), Units.of(plan)
        while True:
            blocks = preview.blocks(plan, notes, worst, voxels)
            data["blocks"] = [packed_block(block, units, is_whole) for block in blocks]
            page = _render(data=data, **context)
            if len(page) <= MOST_BYTES or not voxels:
                return page.decode()
            voxels = int(0.95 * voxels * MOST_BYTES / len(page))

    def _band_axis(self, plan: Plan, bands: np.ndarray) -> dict[str, Any]:
        header, positions = self.source.header, plan.scaling.positions
        has_wavelengths = np.ptp(positions) > 0 and bool(np.all(positions == header.wavelengths))
        has_wavelengths &= plan.scaling.dates == 1  # else the dates would be drawn over each other
        names = header.band_names
        return {
            "bands": bands.tolist(),
            "restored": plan.scaling.restored_bands[bands].tolist(),
            "wavelengths": positions[bands].tolist() if has_wavelengths else None,
            "axisTitle": axis_titles.of_bands(header) if has_wavelengths else "Band",
            "wavelengthUnit": str(header.wavelength_units or "")[:_LONGEST_NAME],
            "names": [names[band][:_LONGEST_NAME] for band in bands] if names else None,
        }


def _whole_range(dtype: np.dtype) -> tuple[float, float]:
    return (0, 1) if dtype.kind == "b" else (float(np.iinfo(dtype).min), float(np.iinfo(dtype).max))


def _has_first_row_lowest(header: Header) -> bool:
    """Tell whether to draw row 0 at the bottom: in FITS, and in maps stored south first."""
    if header.transform is not None:
        return bool(header.crs) and header.transform[5] > 0
    return header._origin.world is not None


def _cautions(plan: Plan, tally: Tally) -> list[str]:
    def listed(bands: np.ndarray) -> str:
        return shorten(band_list(bands), 300, placeholder=" …")

    cautions, scaling = list(told(plan, tally)), plan.scaling
    if len(left := np.flatnonzero(~scaling.restored_bands)):
        cautions.append(f"Bands left missing: {listed(left)}.")
    if len(scaling.interpolated):
        cautions.append(f"Bands with no data, only interpolated: {listed(scaling.interpolated)}.")
    if plan.outside.any():
        cautions.append(f"{np.count_nonzero(plan.outside):,} pixels of border are left missing.")
    return cautions


def _render(**context: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ldmm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # A file's name may hold bytes that are no text.
    return environment.get_template("report.html").render(context).encode(errors="replace")
