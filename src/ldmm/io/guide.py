"""A guide: a complete image on the cube's grid, in any units."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.cube import find_observed
from ldmm.errors import InputError
from ldmm.io import companion
from ldmm.io.source import Source
from ldmm.text import shape_text

MOST_CHANNELS = 32


@dataclass(frozen=True)
class Guide:
    source: Source

    @classmethod
    def of(cls, name: str, source: Source, shape: tuple[int, ...]) -> "Guide":
        if shape[1] == 1 and source.shape == (1, 1, shape[0]):  # a list, beside a line scan
            line = companion.of_array(source.read(slice(None), slice(None)).T, name)
            source = replace(line, files=source.files)
        if source.shape[:2] != shape[:2]:
            raise InputError(
                f"{name} is {shape_text(source.shape)} but the cube has {shape_text(shape[:2])} "
                "pixels. Resample it to that grid, with its channels on the last axis."
            )
        if source.shape[2] > MOST_CHANNELS:
            raise InputError(
                f"{name} has {source.shape[2]} channels. Give at most {MOST_CHANNELS}: bin them."
            )
        return cls(source)

    def window(self, rows: slice, columns: slice) -> np.ndarray:
        """Return (rows, columns, channels), with NaN in any gaps."""
        stored, header = self.source.read(rows, columns), self.source.header
        known = find_observed(stored, [header.nodata], header.good_bands)
        return np.where(known, np.ma.getdata(stored).astype(float), np.nan)
