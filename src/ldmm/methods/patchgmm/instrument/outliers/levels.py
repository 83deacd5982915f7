"""What the stored values alone show of each band: its steps, its ceiling, and wild values.

A saturated sample is censored: it says only that x ≥ ceiling.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute.simd import kernel
from ldmm.methods.base import GARBAGE, Window

WILD_REACH = 0.6  # from ½: a little beyond [0, 1], whose ends come from a sample
MOST_WILD = 0.2  # of a band: if more lies there, the band is in other units
FLOOR_SHARE = 0.05  # of the samples: noise about a level leaves far fewer at the lowest value
QUANTISED_REPEATS = 0.1  # for each distinct value: floats hardly ever repeat
QUANTUM_RANGE = 4  # times the usual band's, or a lone spike among zeros would pass for one count
# A pile-up has so many times the samples of the levels beside it, and enough to be no chance.
PILE_UP, FEWEST_SATURATED = 4, 8
# Fewer saturated samples than this share are glints, whose best estimate is the ceiling itself.
SELDOM_SATURATED = 1e-3

_TOP = 4  # distinct values that show a pile-up
_SOME = 500  # samples of a band that show its levels


@dataclass(frozen=True)
class Levels:
    """What each band's stored values show. Each array is (bands,)."""

    quanta: np.ndarray  # the step between values: one count if the cube holds counts, else 0
    ceilings: np.ndarray  # the highest value if samples pile up there, else infinity
    reaches: np.ndarray  # a value further from ½ is wild, and starts as a suspect
    seldom_saturates: bool
    has_floor: bool  # whether many samples hold the cube's lowest value, as with counts of zero

    @classmethod
    def of(cls, window: Window) -> "Levels":
        bands = window.values.shape[2]
        values, observed = window.values.reshape(-1, bands), window.observed.reshape(-1, bands)
        step = max(1, np.count_nonzero(observed) // (bands * _SOME))
        some = np.where(observed[::step], values[::step], np.nan)
        some[np.abs(some) > GARBAGE / 2] = np.nan
        # The scaling leaves wild values outside [0, 1]. A band in other units lies there whole.
        beyond = np.count_nonzero(np.abs(some - 0.5) > WILD_REACH, axis=0)
        is_apart = beyond > MOST_WILD * np.count_nonzero(observed[::step], axis=0) + 1
        reaches = np.where(is_apart, np.inf, WILD_REACH).astype(np.float32)
        has_floor = bool(np.sum(some == 0) > FLOOR_SHARE * np.sum(observed[::step]))
        ceilings = _ceilings(values, observed)
        seldom = bool(np.sum(some == ceilings) < SELDOM_SATURATED * np.sum(observed[::step]))
        return cls(_quanta(some), ceilings, reaches, seldom, has_floor)

    def only(self, kinds: tuple[str, ...]) -> "Levels":
        """Forget what would mark faults of other kinds."""
        never = np.full_like(self.reaches, np.inf)
        return replace(
            self,
            ceilings=self.ceilings if "saturation" in kinds else never,
            reaches=self.reaches if "spikes" in kinds else never,
        )


def _quanta(some: np.ndarray) -> np.ndarray:
    gaps = np.diff(np.sort(some, axis=0), axis=0)
    least = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    # Among a few samples any gap is wide, but values that are quantised repeat as well.
    repeats = np.count_nonzero(gaps == 0, axis=0) > QUANTISED_REPEATS * np.count_nonzero(
        gaps > 0, axis=0
    )
    least[~repeats & np.isfinite(least)] = 0
    usual = np.median(least[np.isfinite(least)]) if np.isfinite(least).any() else 0
    return np.where(np.isfinite(least), np.minimum(least, QUANTUM_RANGE * usual), usual)


def _ceilings(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Bands that share their highest value are judged together."""
    bands = values.shape[1]
    tops, counts = np.full((bands, _TOP), -np.inf, np.float32), np.zeros((bands, _TOP), np.int64)
    _count_highest(values, observed, tops, counts)
    found = np.full(bands, np.inf, np.float32)
    for top in np.unique(tops[:, 0]):
        alike = tops[:, 0] == top
        below = np.unique(tops[alike, 1:], return_inverse=True)[1].ravel()
        usual = np.bincount(below, counts[alike, 1:].ravel()).max()
        piled = counts[alike, 0].sum() >= max(FEWEST_SATURATED, PILE_UP * usual)
        if piled and counts[alike, -1].any():
            found[alike] = top
    # Flat areas without noise pile up at the top of a band too, but as much at lower levels.
    alone = np.flatnonzero(np.sum(found[:, None] == found[np.isfinite(found)], axis=1) == 1)
    lower = sum(_lower_piles(values[observed[:, band], band]) for band in alone)
    found[alone] = np.where(lower > counts[alone, 0].sum() / 2, np.inf, found[alone])
    return found


def _lower_piles(values: np.ndarray) -> int:
    """Count the samples that pile up at levels between the lowest and the highest."""
    counts = np.unique(values, return_counts=True)[1]
    beside = np.maximum(counts[:-2], counts[2:])
    return int(counts[1:-1][counts[1:-1] >= PILE_UP * beside].sum())


@kernel
def _count_highest(
    values: np.ndarray, observed: np.ndarray, tops: np.ndarray, counts: np.ndarray
) -> None:
    """Keep each band's highest distinct values, in falling order, and how often each is seen."""
    for pixel, band in np.ndindex(values.shape):
        value = values[pixel, band]
        if value >= tops[band, -1] and observed[pixel, band]:
            place = 0
            while value < tops[band, place]:
                place += 1
            if value > tops[band, place]:
                for lower in range(tops.shape[1] - 1, place, -1):
                    tops[band, lower] = tops[band, lower - 1]
                    counts[band, lower] = counts[band, lower - 1]
                tops[band, place], counts[band, place] = value, 0
            counts[band, place] += 1
