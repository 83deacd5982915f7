"""The cube to be restored, wherever it is kept."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ldmm.io.reading import Reader


@dataclass(frozen=True)
class Scene:
    shape: tuple[int, ...]
    # Given rows and columns, returns the stored values and where they are observed.
    window: Callable[[slice, slice], tuple[np.ndarray, np.ndarray]]
    wavelengths: np.ndarray | None = None

    @classmethod
    def in_memory(
        cls, data: np.ndarray, observed: np.ndarray, wavelengths: np.ndarray | None
    ) -> "Scene":
        return cls(data.shape, lambda *box: (data[box], observed[box]), wavelengths)

    @classmethod
    def in_file(cls, reader: Reader) -> "Scene":
        reading = threading.Lock()  # GDAL and HDF5 handles are not for sharing

        def window(rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
            with reading:
                return reader.window(rows, columns)

        return cls(reader.source.shape, window, reader.source.header.wavelengths)
