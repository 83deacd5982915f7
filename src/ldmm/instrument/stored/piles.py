"""Values that far more samples hold than hold the values beside them.

A pile at an end of a band's range is a limit of the detector, or impulses, or both. A pile within
the range is a code for lost data. But flat ground piles up too, and so do counts of zero.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute.windows import Window
from ldmm.instrument.faults import GARBAGE, Search

CEILING, FLOOR = 1, 2  # the numbers of these piles. Codes follow them.
PILE_UP, FEWEST_PILED = 4, 8  # times the samples of the levels beside it; and too many for chance

_MOST_CODES, _LEVELS_BESIDE = 3, 3
_SOME = 1000  # samples of a band, that show its levels
_QUANTISED_REPEATS = 0.1  # for each distinct value: floats hardly ever repeat
_QUANTUM_RANGE = 4  # times the usual band's, or a lone spike among zeros would pass for one count
_COUNTS_OF_ZERO = 0.05  # of the samples: noise about a level leaves far fewer at the lowest value
# Noise leaves at most about half of the samples at a limit that the scene does not pass. If more
# than this share of those between two such samples hold the value too, the scene holds it.
_FLAT = 0.75
_COARSE = 0.3  # of the usual step between pixels: a larger quantum means that the values are counts


@dataclass(frozen=True)
class Piles:
    values: np.ndarray  # (piles, bands): NaN where a band lacks that pile
    is_flat: np.ndarray  # (piles,): whether its samples lie together, as the scene's would
    quanta: np.ndarray  # (bands,): the step between values, or 0 if they are not quantised
    are_counts: bool  # whether the scene itself reaches the lowest value, and often

    @classmethod
    def of(cls, window: Window, search: Search) -> "Piles":
        bands = window.values.shape[2]
        cube = np.where(
            window.observed & (np.abs(window.values) < GARBAGE / 2), window.values, np.nan
        )
        step = max(1, np.count_nonzero(window.observed) // (bands * _SOME))
        some = np.sort(cube.reshape(-1, bands)[::step], axis=0)
        quanta = _quanta(some)
        # With the extremes among them, a pile that is not at an end does not seem to be at one.
        ends = [outermost.reduce(cube, axis=(0, 1)) for outermost in (np.fmin, np.fmax)]
        values = np.array([_ceilings(cube), -_ceilings(-cube), *_codes(np.vstack([some, *ends]))])
        values[FLOOR:][(values[FLOOR:] == values[0]) | (values[FLOOR:] == values[1])] = np.nan
        is_flat = np.array([_lie_together(cube, own) for own in values])

        steps = np.abs(np.diff(cube[:: len(cube) // 20 + 1], axis=int(cube.shape[1] > 1)))
        known = np.isfinite(steps)
        is_coarse = np.median(quanta) > _COARSE * steps.sum(where=known) / max(known.sum(), 1)
        is_dark = bool(is_coarse or is_flat[FLOOR - 1])
        are_counts = is_dark and np.sum(some == 0) > _COUNTS_OF_ZERO * np.isfinite(some).sum()
        if is_dark and not {"dropouts", "saturation"}.intersection(search.assumed):
            values[FLOOR - 1] = np.nan
        if is_flat[FLOOR:].any() and "saturation" not in search.assumed:
            # Flat areas without noise pile up at the top of their bands too, each at its own level.
            values[0, np.sum(values[0, :, None] == values[0], axis=1) == 1] = np.nan
        if is_coarse or "dropouts" not in search.kinds:
            values[FLOOR:] = np.nan
        elif "dropouts" not in search.assumed:
            values[FLOOR:][is_flat[FLOOR:]] = np.nan
        return cls(values.astype(np.float32), is_flat, quanta, bool(are_counts))

    def numbers(self, window: Window) -> np.ndarray | None:
        """Return each sample's pile, counted from 1, or None if no sample is in one."""
        numbers = np.zeros(window.values.shape, np.uint8)
        for number, own in enumerate(self.values, start=1):
            if np.isfinite(own).any():
                np.maximum(numbers, (window.values == own) * np.uint8(number), out=numbers)
        if window.clipped is not None:
            numbers[window.clipped > 0], numbers[window.clipped < 0] = CEILING, FLOOR
        numbers *= window.observed
        return numbers if numbers.any() else None


def _quanta(some: np.ndarray) -> np.ndarray:
    gaps = np.diff(some, axis=0)
    least = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    # Among a few samples any gap is wide, but values that are quantised repeat as well.
    repeats = np.sum(gaps == 0, axis=0) > _QUANTISED_REPEATS * np.sum(gaps > 0, axis=0)
    least[~repeats & np.isfinite(least)] = 0
    usual = np.median(least[np.isfinite(least)]) if np.isfinite(least).any() else 0
    return np.where(np.isfinite(least), np.minimum(least, _QUANTUM_RANGE * usual), usual)


def _ceilings(cube: np.ndarray) -> np.ndarray:
    """Return each band's maximum if samples pile up there. Bands that share it count together."""
    tops = np.fmax.reduce(cube, axis=(0, 1))
    ceilings, held = np.full(len(tops), np.nan), np.count_nonzero(cube == tops, axis=(0, 1))
    for top in np.unique(tops[held > 0]):
        if held[alike := tops == top].sum() >= FEWEST_PILED:
            values = cube[..., alike]
            if is_piled(np.unique(values[np.isfinite(values)], return_counts=True)[1][::-1]):
                ceilings[alike] = top
    return ceilings


def is_piled(counts: np.ndarray) -> bool:
    """Tell whether an extreme is a pile, given the counts of the values from there inward."""
    beside = counts[1 : 1 + _LEVELS_BESIDE]
    return len(beside) == _LEVELS_BESIDE and counts[0] >= max(FEWEST_PILED, PILE_UP * beside.max())


def _codes(some: np.ndarray) -> np.ndarray:
    """Return the commonest piled values, (codes, bands), in the bands that hold them."""
    codes = _piled_values(some)[:_MOST_CODES, None]
    holds = np.sum(some == codes[:, None], axis=1) > 1
    # A band's small counts seem piled among the finer values of a band in other units.
    for code, bands in zip(codes[:, 0], holds, strict=True):
        for band in np.flatnonzero(bands):
            values, counts = np.unique(some[:, band], return_counts=True)
            place = int(np.searchsorted(values, code))
            beside = np.pad(counts * np.isfinite(values), 1)[[place, place + 2]].max()
            bands[band] = beside < FEWEST_PILED or counts[place] >= PILE_UP * beside
        bands &= code in _piled_values(some[:, bands])
    return np.where(holds, codes, np.nan)


def _piled_values(some: np.ndarray) -> np.ndarray:
    """Return the values that are far commoner than the next on either side, the commonest first."""
    values, counts = np.unique(some[np.isfinite(some)], return_counts=True)
    beside = np.maximum(counts[:-2], counts[2:])
    piled = np.flatnonzero(counts[1:-1] >= np.maximum(PILE_UP * beside, FEWEST_PILED)) + 1
    return values[piled[np.argsort(-counts[piled], kind="stable")]]


def _lie_together(cube: np.ndarray, values: np.ndarray) -> bool:
    """Tell whether a sample mostly holds its band's value where the adjacent ones do."""
    if not np.isfinite(values).any():
        return False
    held, seen, shares = cube == values, np.isfinite(cube), []
    for axis in np.flatnonzero(np.array(cube.shape[:2]) > 2):
        own, known = np.moveaxis(held, axis, 0), np.moveaxis(seen, axis, 0)
        between = own[2:] & own[:-2] & known[1:-1]
        if np.count_nonzero(between) < FEWEST_PILED:  # among sparse samples, one neighbour must do
            between = own[2:] & known[1:-1]
        shares.append(np.count_nonzero(between & own[1:-1]) / (np.count_nonzero(between) + 1))
    return bool(min(shares, default=0) > _FLAT)
