"""The cube to be restored, wherever it is kept."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ldmm.errors import notice
from ldmm.io.guide import Guide
from ldmm.io.noise import DeclaredNoise
from ldmm.io.source import Reading, Source, Windows

Value = TypeVar("Value")


@dataclass(frozen=True)
class Scene:
    shape: tuple[int, ...]
    window: Windows
    wavelengths: np.ndarray | None = None
    noise: DeclaredNoise | None = None
    guide: Guide | None = None
    dates: int = 1  # whose bands follow one another
    clipped: Reading | None = None  # as in `Window`
    times: np.ndarray | None = None  # of the dates, or of the bands if they are the dates
    packing: np.ndarray | None = None  # (2, bands): each one's scale and offset

    @classmethod
    def of(
        cls,
        source: Source,
        windows: Windows,
        noise: DeclaredNoise | None = None,
        guide: Guide | None = None,
    ) -> "Scene":
        """The source's own variance stands in for a `noise` that the user does not declare."""
        if noise and source.variance:
            notice(f"{source.variance[0]} is not used, since {noise.name} declares the noise.")
        elif source.variance:
            noise = DeclaredNoise(*source.variance, is_variance=True, is_the_users=False)
        reading = threading.RLock()  # GDAL and HDF5 handles are not for sharing

        def locked(read: Callable[[slice, slice], Value]) -> Callable[[slice, slice], Value]:
            def read_alone(rows: slice, columns: slice) -> Value:
                with reading:
                    return read(rows, columns)

            return read_alone

        if noise:
            noise = replace(noise, source=replace(noise.source, read=locked(noise.source.read)))
        if guide:
            guide = Guide(replace(guide.source, read=locked(guide.source.read)))
        wavelengths, dates = source.header.wavelengths, source.axes.date_count
        clipped = locked(source.clipped) if source.clipped else None
        times, packing = _times(source), _packing(source)
        return cls(
            source.shape, locked(windows), wavelengths, noise, guide, dates, clipped, times, packing
        )


def _times(source: Source) -> np.ndarray | None:
    """Return the source's times, if they are one to a date or, with no dates, one to a band."""
    times, dates = source.header._origin.times, source.axes.date_count
    count = dates if dates > 1 else source.shape[2]
    return times.values if times and len(times.values) == count else None


def _packing(source: Source) -> np.ndarray:
    header, packing = source.header, np.empty((2, source.shape[2]))
    packing[0] = 1 if header.scales is None else header.scales
    packing[1] = 0 if header.offsets is None else header.offsets
    return packing
