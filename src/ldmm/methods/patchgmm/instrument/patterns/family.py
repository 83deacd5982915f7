"""The faults on one family of lines, and how they correct a window's samples.

    sample = broad gain·(narrow gain·x + narrow offset) + broad offset + noise

The correction inverts this. It scales the noise too, so the weight is the gain squared.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldmm.compute import threads
from ldmm.compute.samples import Samples
from ldmm.compute.simd import kernel
from ldmm.methods.base import Fault, Training, Window
from ldmm.methods.patchgmm.instrument.outliers.stuck import Repeats, stuck_cells
from ldmm.methods.patchgmm.instrument.patterns.broad import DEAD_GAIN, Broad
from ldmm.methods.patchgmm.instrument.patterns.lines import BROAD_SHARE, Lines
from ldmm.methods.patchgmm.instrument.patterns.narrow import Narrow
from ldmm.methods.patchgmm.instrument.patterns.profiles import Profiles
from ldmm.methods.patchgmm.prior.subspace import Subspace

LINE_BLUR = 0.1  # pixels from a line's edge, within which a pixel may belong to the next

FEWEST_BEYOND_CHANCE = 6  # striped lines


@dataclass(frozen=True)
class Cells:
    """A family's effect on each cell, (lines, bands)."""

    gains: np.ndarray
    offsets: np.ndarray
    flags: np.ndarray  # each a `Fault`
    isolated: np.ndarray  # striped, on a line whose other bands can predict it


@dataclass(frozen=True)
class Family:
    lines: Lines
    stuck: np.ndarray  # (lines, bands)
    narrow: Narrow
    broad: Broad

    @classmethod
    def with_stuck_cells(cls, families: list[Lines], training: Training) -> list["Family"]:
        """Start these families, in one pass over the scene."""
        bands = training.shape[2]
        totals = [np.zeros((3, lines.count, bands), np.float32) for lines in families]

        def count(tile: Window) -> list[Repeats]:
            return threads.each(lambda lines: Repeats.of(tile, lines), families)

        for parts in training.over_tiles(count):
            for total, part in zip(totals, parts, strict=True):
                total[:, part.first : part.first + part.sums.shape[1]] += part.sums
        return [
            cls(
                f, stuck_cells(total, f), Narrow.none(f.count, bands), Broad(np.zeros((f.count, 2)))
            )
            for f, total in zip(families, totals, strict=True)
        ]

    @cached_property
    def has_stripes(self) -> bool:
        return bool(self.narrow.striped.any() or self.broad.striped.any())

    @cached_property
    def is_sound(self) -> bool:
        return not (self.has_stripes or self.stuck.any())

    @cached_property
    def cells(self) -> Cells:
        narrow, broad, striped = self.narrow, self.broad, self.narrow.striped
        gains = narrow.gains * broad.gains[:, None]
        offsets = narrow.offsets * broad.gains[:, None] + broad.offsets[:, None]
        flags = np.where(striped | broad.striped[:, None], Fault.STRIPE, Fault.NONE).astype("u1")
        dead = self.stuck | (gains < DEAD_GAIN)
        flags[dead], gains[dead], offsets[dead] = Fault.DEAD, 1, 0
        few = striped.mean(axis=1, keepdims=True) < BROAD_SHARE
        return Cells(gains, offsets, flags, striped & few)

    def refit(
        self, profiles: Profiles, subspace: Subspace, least: float, is_rough: bool
    ) -> "Family":
        """The scene `is_rough` if it has features that the predictions miss."""
        broad = self.broad.refit(profiles.steps, subspace, least)
        narrow = self.narrow.refit(profiles, subspace, least, broad.striped)
        # Both saw the same steps. Where a line is newly claimed by both, the narrow stripe has it.
        claimed = (
            narrow.striped.any(axis=1) & ~self.narrow.striped.any(axis=1) & ~self.broad.striped
        )
        wide = narrow.striped.mean(axis=1) > BROAD_SHARE
        broad = Broad(broad.amounts * ~(claimed & wide)[:, None])
        # Among hundreds of slopes, or such features, the scene always lines up somewhere.
        count = np.count_nonzero(narrow.striped.any(axis=1) | broad.striped)
        if (self.lines.slope or is_rough) and count < FEWEST_BEYOND_CHANCE:
            narrow, broad = Narrow.none(*self.stuck.shape), Broad(0 * broad.amounts)
        # A cell that was found dead shows nothing any more, and so stays dead.
        dead = self.cells.flags == Fault.DEAD if self.has_stripes else self.stuck
        return Family(self.lines, dead, narrow, broad)

    def correct(
        self, numbers: np.ndarray, samples: Samples, flags: np.ndarray, in_fit: np.ndarray
    ) -> None:
        """Correct the values and weights in place. `numbers` gives each pixel's line."""
        cells = self.cells
        given = samples.starts, samples.bands, numbers.ravel(), cells.gains, cells.offsets
        outputs = samples.values, samples.weights, flags, in_fit
        _correct(*given, cells.flags, cells.isolated, np.uint8(Fault.DEAD), *outputs)

    def likeliest_lines(
        self,
        numbers: np.ndarray,
        places: np.ndarray,
        samples: Samples,
        predictions: np.ndarray,
        noise: np.ndarray,
    ) -> np.ndarray:
        """Move each pixel to the next nearest line, if its corrected samples fit that far better.

        Resampling decides a pixel near a line's edge by rounding, which only the data can show.
        """
        fractions, log_odds = self.lines.positions(places).ravel() % 1, np.zeros(len(numbers))
        rivals = numbers + np.where(fractions < 0.5, -1, 1).astype(np.int32)
        given = samples.starts, samples.bands, samples.values, samples.weights, predictions, noise
        _compare_lines(*given, numbers, rivals, self.cells.gains, self.cells.offsets, log_odds)
        margins = np.minimum(fractions, 1 - fractions) / LINE_BLUR
        return np.where(log_odds > margins**2 / 2, rivals, numbers)


@kernel
def _correct(
    starts: np.ndarray,
    bands: np.ndarray,
    lines: np.ndarray,
    gains: np.ndarray,
    offsets: np.ndarray,
    cell_flags: np.ndarray,
    isolated: np.ndarray,
    dead: int,
    values: np.ndarray,
    weights: np.ndarray,
    flags: np.ndarray,
    in_fit: np.ndarray,
) -> None:
    for pixel in range(len(lines)):
        for k in range(np.uint64(starts[pixel]), np.uint64(starts[pixel + 1])):
            cell = lines[pixel], bands[k]
            if cell_flags[cell]:
                values[k] = (values[k] - offsets[cell]) / gains[cell]
                weights[k] *= gains[cell] ** 2 * (cell_flags[cell] != dead)
                flags[k] = max(flags[k], cell_flags[cell])
                in_fit[k] &= not isolated[cell]


@kernel
def _compare_lines(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    predictions: np.ndarray,
    noise: np.ndarray,
    lines: np.ndarray,
    rivals: np.ndarray,
    gains: np.ndarray,
    offsets: np.ndarray,
    log_odds: np.ndarray,
) -> None:
    for pixel in range(len(lines)):
        for k in range(np.uint64(starts[pixel]), np.uint64(starts[pixel + 1])):
            own, rival = (lines[pixel], bands[k]), (rivals[pixel], bands[k])
            other = (values[k] * gains[own] + offsets[own] - offsets[rival]) / gains[rival]
            if weights[k] > 0 and (offsets[own] != offsets[rival] or gains[own] != gains[rival]):
                variance = 4 * noise[bands[k]] ** 2  # under Student's t with four degrees
                here, there = (values[k] - predictions[k]) ** 2, (other - predictions[k]) ** 2
                log_odds[pixel] += 2.5 * np.log((variance + here) / (variance + there))
