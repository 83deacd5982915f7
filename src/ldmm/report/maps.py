"""What the report says of each pixel: its gaps, its faults and its error bars, over all bands."""

from typing import Any

import numpy as np

from ldmm.engine.file_sink import Layers
from ldmm.engine.plan import Plan
from ldmm.instrument.faults import Fault
from ldmm.io.source import Strips
from ldmm.report.charts import is_uneven
from ldmm.report.packing import numbers, packed
from ldmm.report.preview import FILLED, LEFT_MISSING, Lattice

_PIXELS, _LEVELS = 160_000, 100
_NEARLY_EMPTY = 0.002  # of a map's cells: the chart and the pictures show so few faults better
_FLAT = 1.3  # error bars whose largest and smallest differ by less have no pattern


def terms(row: Layers) -> np.ndarray:
    """Return each pixel's share of filled and of faulty bands, and its RMS error bar, or NaN."""
    states = row["states"]
    bands = np.count_nonzero(states != LEFT_MISSING, axis=1)
    layers = states == FILLED, (states != Fault.NONE) & (states < FILLED), row["bars"] ** 2
    filled, faulty, variance = np.sum(layers, axis=2) / np.where(bands, bands, np.nan)
    return np.c_[filled, faulty, np.sqrt(variance)].astype(np.float32)


def maps(plan: Plan, strips: Strips, value_unit: str) -> list[dict[str, Any]]:
    """Return those maps that have something to say."""
    filled, faulty, bars = np.moveaxis(_shrunk(plan.layout.shape, strips), 2, 0)
    found, inside = [], np.isfinite(filled)
    if not inside.any():
        return []
    if is_uneven(filled[inside], plan.scaling.restored_bands.sum()):
        found.append(_map("filled", "Gaps that were filled", "% of the bands", 100 * filled, 1))
    if np.mean(faulty[inside] > 0) > _NEARLY_EMPTY:
        found.append(_map("faults", "Faults found", "% of the bands", 100 * faulty, 0.99))
    if np.quantile(bars[inside], 0.995) > _FLAT * np.quantile(bars[inside], 0.005):
        scale, unit = plan.scaling.scales[0], f"RMS, in {value_unit}"
        if plan.scaling.has_several_units:
            scale, unit = 100, "RMS, % of the range"
        found.append(_map("bars", "Error bars", unit, scale * bars.astype(float), 0.995))
    return found


def _shrunk(shape: tuple[int, ...], strips: Strips) -> np.ndarray:
    """Take a lattice of the pixels, but the worst of the faults round each, so that none hides."""
    lattice = Lattice.whole(shape).thinned(_PIXELS)
    height, width = len(lattice.rows), len(lattice.columns)
    small = np.full((height, width, 3), np.nan, np.float32)
    edges = np.arange(width) * shape[1] // width
    for span, strip in strips:
        for row, values in enumerate(strip, span.start):
            cells = small[((row + 1) * height - 1) // shape[0]]
            cells[:, 1] = np.fmax(cells[:, 1], np.fmax.reduceat(values[:, 1], edges))
            cells[:, ::2] = values[lattice.columns, ::2]
    return small


def _map(name: str, title: str, unit: str, values: np.ndarray, quantile: float) -> dict[str, Any]:
    high = np.quantile(values[values > 0], quantile, keepdims=True)
    levels = np.nan_to_num(np.ceil(_LEVELS * values / high).clip(0, _LEVELS), nan=-1)
    return {
        "name": name,
        "title": title,
        "unit": unit,
        "high": numbers(high)[0],
        "shape": values.shape,
        "top": _LEVELS,
        "levels": packed(levels),
    }
