"""What a file holds, as `ldmm info` tells it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ldmm.compute import threads
from ldmm.engine.layout import check_room
from ldmm.engine.memory import Budget, default_limit
from ldmm.engine.plan import Plan, Settings
from ldmm.engine.scene import Scene
from ldmm.engine.survey import survey
from ldmm.io import formats, times
from ldmm.io.named import Container
from ldmm.io.reading import Reader
from ldmm.report.summary import GUESSED, shape_in_words
from ldmm.text import band_list, size_text, some_of


def describe(reader: Reader) -> dict[str, Any]:
    """Return facts that JSON can hold. Bands are counted from 1."""
    source, header = reader.source, reader.source.header
    scene = Scene.of(replace(source, variance=None), reader.window)
    budget = Budget.for_file(source, math.inf)
    check_room(source.shape, None, replace(budget, limit=default_limit()))
    reader.question_band_axis()
    found = survey(scene)
    found.warn_of_suspects()
    plan = Plan.of(scene, found, Settings(), budget)
    voxels, observed = math.prod(source.shape), int(found.counts.sum())
    bad = np.flatnonzero([] if header.good_bands is None else ~header.good_bands) + 1
    return {
        "format": reader.format.name,
        "variable": Container.of(header).variable,
        "shape": list(source.shape),
        "dates": source.axes.date_count,
        "band_axis_guessed": source.band_axis_is_guess,
        "read_as": header._origin.read_as,
        "times": header._origin.times and times.in_words(header._origin.times),
        "dtype": source.dtype.name,
        "wavelengths": None if header.wavelengths is None else [*map(_finite, header.wavelengths)],
        "wavelength_units": header.wavelength_units,
        "georeferenced": bool(header.crs or header.transform),
        "nodata": _finite(header.nodata),
        "range": list(found.extremes) if observed else None,
        "missing_voxels": voxels - observed,
        "missing_fraction": 1 - observed / voxels,
        "empty_pixels": int(np.count_nonzero(found.per_pixel == 0)),
        "border_pixels": int(np.count_nonzero(plan.outside)),
        "empty_bands": (np.flatnonzero(found.counts == 0) + 1).tolist(),
        "constant_bands": (
            np.flatnonzero((found.lows == found.highs) & (found.counts > 1)) + 1
        ).tolist(),
        "bad_bands": bad.tolist(),
        "suspect_fill_values": found.suspects,
        "restore_memory_bytes": budget.held + plan.layout.peak_bytes(threads.available(), math.inf),
        "restore_tiles": len(plan.layout.tiles),
    }


def _finite(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None


def in_words(facts: dict[str, Any]) -> dict[str, str]:
    def bands(numbers: list[int]) -> str:
        return band_list(number - 1 for number in numbers) or "none"

    wavelengths = [number for number in facts["wavelengths"] or [] if number is not None]
    units = facts["wavelength_units"] or "(unit not given)"
    format = formats.find(facts["format"])
    named = facts["variable"] and format.holds_metadata
    tiles = f", in {facts['restore_tiles']} tiles" if facts["restore_tiles"] > 1 else ""
    return {
        "Format": format.title + (f", variable {facts['variable']}" if named else ""),
        "Shape": shape_in_words(facts["shape"], facts["dates"])
        + GUESSED * facts["band_axis_guessed"],
        **({"Read as": facts["read_as"]} if facts["read_as"] else {}),
        **({"Dates": some_of(facts["times"], 4)} if facts["times"] else {}),
        "Type": facts["dtype"],
        "Values": "{:.6g} to {:.6g}".format(*facts["range"]) if facts["range"] else "none",
        "Wavelengths": f"{min(wavelengths):.6g} to {max(wavelengths):.6g} {units}"
        if wavelengths
        else "not given",
        "Georeferenced": "yes" if facts["georeferenced"] else "no",
        "No-data value": "none" if facts["nodata"] is None else str(facts["nodata"]),
        "Missing": f"{facts['missing_voxels']:,} voxels ({facts['missing_fraction']:.1%})",
        "Empty pixels": f"{facts['empty_pixels']:,} ({facts['border_pixels']:,} in a border)",
        "Empty bands": bands(facts["empty_bands"]),
        "Constant bands": bands(facts["constant_bands"]),
        "Bad-band list": bands(facts["bad_bands"]),
        "Suspect fill values": ", ".join(f"{value:g}" for value in facts["suspect_fill_values"])
        or "none",
        "Memory to restore": f"about {size_text(facts['restore_memory_bytes'])}{tiles}",
    }
