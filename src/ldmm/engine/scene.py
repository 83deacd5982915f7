"""The cube to be restored, wherever it is kept."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ldmm.io.noise import DeclaredNoise
from ldmm.io.reading import Reader


@dataclass(frozen=True)
class Scene:
    shape: tuple[int, ...]
    # Given rows and columns, returns the stored values and where they are observed.
    window: Callable[[slice, slice], tuple[np.ndarray, np.ndarray]]
    wavelengths: np.ndarray | None = None
    noise: DeclaredNoise | None = None

    @classmethod
    def in_memory(
        cls,
        data: np.ndarray,
        observed: np.ndarray,
        wavelengths: np.ndarray | None,
        noise: DeclaredNoise | None = None,
    ) -> "Scene":
        return cls(data.shape, lambda *box: (data[box], observed[box]), wavelengths, noise)

    @classmethod
    def in_file(cls, reader: Reader, noise: DeclaredNoise | None = None) -> "Scene":
        reading = threading.Lock()  # GDAL and HDF5 handles are not for sharing

        def window(rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
            with reading:
                return reader.window(rows, columns)

        if noise is not None:
            read_noise = noise.source.read

            def noise_window(rows: slice, columns: slice) -> np.ndarray:
                with reading:
                    return read_noise(rows, columns)

            noise = replace(noise, source=replace(noise.source, read=noise_window))
        return cls(reader.source.shape, window, reader.source.header.wavelengths, noise)
