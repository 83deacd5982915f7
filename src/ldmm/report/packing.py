"""Round the report's arrays, and compress them into text. templates/unpack.js undoes it."""

import base64
import zlib
from typing import Any

import numpy as np

from ldmm.report.preview import LEFT_MISSING, Block, Units

_LIMIT = 2**15 - 1  # steps from a band's median
# A step is at most these shares of a band's usual error bar and of its contrast.
_STEP_OF_BAR, _STEP_OF_CONTRAST = 0.5, 0.01
_NEARLY_EXACT = 8  # whole numbers to a step
_STEP_OF_REMOVED = 0.15  # of its median size: finer steps would spend the page on noise
_BAR_LEVELS, _BAR_OF_A_STEP = 8, 128  # levels to a doubling; the level of a bar one step long


def numbers(values: np.ndarray) -> list[float | None]:
    """JSON has no NaN, and four digits do for a chart."""
    return [float(f"{value:.4g}") if abs(value) < 1e308 else None for value in values.tolist()]


def packed(levels: np.ndarray) -> str:
    """Deflate 16-bit integers: the low bytes, then the high ones, with the sign in the last bit."""
    levels = levels.astype(np.int16, copy=False).ravel()
    folded = (levels << 1 ^ levels >> 15).astype("<i2", copy=False)
    # What is left is noise, in which a search for repeats would take long and find none.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = [deflater.compress(plane.tobytes()) for plane in folded.view("u1").reshape(-1, 2).T]
    return base64.b64encode(b"".join([*planes, deflater.flush()])).decode()


def packed_block(block: Block, units: Units, is_whole: bool) -> dict[str, Any]:
    """Quantise and compress a block for the page. With `is_whole`, the input is of integers."""
    after, removed, bars = (np.zeros(block.layers["after"].shape, np.int16) for _ in range(3))
    centres, steps, coarse = np.ones((3, len(block.bands)))
    for n, states in enumerate(block.layers["states"]):
        if not (shown := states != LEFT_MISSING).any():
            continue
        values, errors = block.layers["after"][n], block.layers["bars"][n]
        centres[n], steps[n] = _centre_and_step(values[shown], errors[errors > 0])
        one = 1 / units.scales[block.bands[n]]
        steps[n] = _exact(steps[n], one) if is_whole else steps[n]
        after[n] = _levels((values - centres[n]) * shown, steps[n])
        change = block.layers["removed"][n]
        coarse[n] = max(steps[n], _STEP_OF_REMOVED * np.median(np.abs(change)))
        coarse[n] = _exact(coarse[n], one) if is_whole else coarse[n]
        removed[n] = _levels(change, coarse[n])
        doublings = np.log2(errors.clip(1e-30) / steps[n])
        bars[n] = np.rint(_BAR_OF_A_STEP + _BAR_LEVELS * doublings).clip(1, 255) * (errors > 0)
    offsets, scales = units.offsets[block.bands], units.scales[block.bands]
    return {
        "rows": block.lattice.rows.tolist(),
        "columns": block.lattice.columns.tolist(),
        "bands": block.bands.tolist(),
        "centres": np.nan_to_num(offsets + scales * centres).tolist(),
        "steps": np.nan_to_num(scales * steps).tolist(),
        "removedSteps": np.nan_to_num(scales * coarse).tolist(),
        "coding": {"limit": _LIMIT, "barLevels": _BAR_LEVELS, "barOfAStep": _BAR_OF_A_STEP},
        "after": packed(_differences(after)),
        "removed": packed(removed),
        "bars": packed(_differences(bars)),
        "states": packed(block.layers["states"]),
    }


def _centre_and_step(values: np.ndarray, bars: np.ndarray) -> tuple[float, float]:
    low, centre, high = np.quantile(values, [0.01, 0.5, 0.99]).tolist()
    contrast = (high - low) or float(np.ptp(values)) or 0.01
    step = _STEP_OF_CONTRAST * contrast
    if len(bars):
        step = min(step, _STEP_OF_BAR * float(np.median(bars)))
    # A small bright target must fit too, but a wild value is not worth the precision.
    reach = min(float(np.abs(values - centre).max()), 1)
    return centre, max(step, 1.01 * reach / _LIMIT, 1 / _LIMIT**2)


def _exact(step: float, one: float) -> float:
    """Shorten a step of a few counts, so that the page recovers an integer input exactly.

    `one` is a count. The page adds two rounded values, whose errors must stay under half of it.
    """
    return min(step, 0.45 * one) if step < _NEARLY_EXACT * one else step


def _levels(values: np.ndarray, step: float) -> np.ndarray:
    return np.rint(values / step).clip(-_LIMIT, _LIMIT)


def _differences(levels: np.ndarray) -> np.ndarray:
    """Neighbours are alike, so their differences are short. They wrap round, as the sums will."""
    return np.diff(levels.ravel(), prepend=np.int16(0))
