"""The faults on one family of lines, and how they correct a window's samples.

    sample = broad gain·(narrow gain·x + narrow offset) + broad offset + noise

The correction inverts this. It scales the noise too, so the weight is the gain squared.
"""

from dataclasses import dataclass, replace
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
from ldmm.methods.patchgmm.instrument.patterns.support import FELT, FEWEST_LINES
from ldmm.methods.patchgmm.prior.subspace import Subspace

# Where what the model misses is detail and not noise, a stripe must be so many times as large.
_LEAST_AMID_DETAIL = 3.0
_SLIGHT_IN_ALL, _SLIGHT_IN_ONE = 1e-3, 9.0  # of the noise variance: over the cells, and in any one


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
            replace(cls.sound(lines), stuck=stuck_cells(total))
            for lines, total in zip(families, totals, strict=True)
        ]

    @classmethod
    def sound(cls, lines: Lines) -> "Family":
        cells = lines.count, lines.shape[2]
        return cls(
            lines, np.zeros(cells, bool), Narrow.none(*cells), Broad(np.zeros((lines.count, 2)))
        )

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
        few = np.mean(narrow.offsets != 0, axis=1, keepdims=True) < BROAD_SHARE
        return Cells(gains, offsets, flags, striped & few)

    def is_slight(self, mean: np.ndarray, noise: np.ndarray) -> bool:
        """Tell whether the stripes are too few and too weak to matter, beside a scene's noise."""
        squares = ((self.narrow.offsets + (self.narrow.gains - 1) * mean) / noise) ** 2
        is_felt = squares.mean() > _SLIGHT_IN_ALL or squares.max() > _SLIGHT_IN_ONE
        return not (is_felt or self.broad.striped.any())

    def refit(
        self, profiles: Profiles, subspace: Subspace, is_noisy: bool, is_rough: bool
    ) -> "Family":
        """The scene `is_rough` if it has features that the predictions miss."""
        broad = self.broad.refit(profiles.steps, subspace, 1 if is_noisy else _LEAST_AMID_DETAIL)
        least = FELT if is_noisy else _LEAST_AMID_DETAIL
        narrow = self.narrow  # resampling has mixed the cells of slanted lines
        if not self.lines.slope:
            narrow = narrow.refit(profiles, subspace, least, is_rough)
        # Among such features, or at some angle, the scene always lines up somewhere.
        count = np.count_nonzero(narrow.striped.any(axis=1) | broad.striped)
        if (is_rough or self.lines.slope) and count < FEWEST_LINES:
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
            if cell_flags[cell] or offsets[cell]:
                values[k] = (values[k] - offsets[cell]) / gains[cell]
                weights[k] *= gains[cell] ** 2 * (cell_flags[cell] != dead)
                flags[k] = max(flags[k], cell_flags[cell])
                in_fit[k] &= not isolated[cell]
