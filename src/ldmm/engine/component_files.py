"""The files of a cube's components: the maps, with their spectra inside or in a table beside."""

import csv
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ldmm.cube import Header
from ldmm.engine.components import Transform
from ldmm.io.named import Container
from ldmm.io.source import Source, Strips
from ldmm.io.writing import Target, plan_target


def target_for(path: Path, cube: Source, count: int) -> Target:
    given, axes = cube.header, cube.axes.with_bands(count)
    origin = replace(given._origin.for_layer(), axes=axes, world=None)
    header = Header(crs=given.crs, transform=given.transform, _origin=origin)
    header.metadata = {k: v for k, v in (given._origin.world or {}).items() if not _is_spectral(k)}
    if "CD1_1" in header.metadata or "CD1_2" in header.metadata:  # else the matrix is singular
        header.metadata["CD3_3"] = 1.0
    return plan_target(path, axes.cube_shape, np.float32, header)


def _is_spectral(card: str) -> bool:
    """Tell whether a FITS card describes more than the first two axes."""
    is_numbered = card.startswith(("C", "PC")) and any(digit in card for digit in "3456789")
    return is_numbered or card.startswith(("WCSAXES", "REST", "SPECSYS", "PV3", "PS3"))


def table_beside(maps: Path) -> Path:
    return maps.with_suffix(".spectra.csv")


def table_of(target: Target) -> list[Path]:
    """Return the table of the spectra, unless the maps' file holds them."""
    return [] if target.format.holds_arrays else [table_beside(target.files[-1])]


def write(
    target: Target, found: Transform, cube: Source, strips: Strips, stand_in: Callable[[Path], Path]
) -> None:
    """`strips` are those of the maps."""
    arrays = {"spectra": found.spectra, "snr": found.snr, "mean": found.mean}
    if (wavelengths := cube.header.wavelengths) is not None:
        arrays["spectral_axis"] = wavelengths
    container = Container("maps", companions={**arrays})
    header = replace(target.header, _origin=replace(target.header._origin, details=container))
    replace(target, header=header).write(strips, stand_in)
    for path in table_of(target):
        bands = np.arange(1, len(found.mean) + 1) if wavelengths is None else wavelengths
        titles = [f"component {n} (SNR {snr:.4g})" for n, snr in enumerate(found.snr, 1)]
        with stand_in(path).open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(["band" if wavelengths is None else "wavelength", "mean", *titles])
            table.writerows(np.c_[bands, found.mean, found.spectra.T].tolist())
