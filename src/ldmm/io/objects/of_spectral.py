"""Spectral Python's images."""

from typing import Any

import numpy as np

from ldmm.cube import Cube
from ldmm.text import exact_number


def unwrap(image: Any) -> Cube:
    """The values are those that Spectral Python shows, after its reflectance scale factor."""
    is_loaded, metadata = isinstance(image, np.ndarray), dict(image.metadata)
    values = np.asarray(image if is_loaded else image.read_bands(list(range(image.shape[2]))))
    observed = np.ones(values.shape, bool)
    if (marker := exact_number(str(metadata.get("data ignore value")))) is not None:
        scale = exact_number(str(metadata.get("reflectance scale factor"))) or 1
        observed = ~np.isclose(values, marker / scale, rtol=1e-6, atol=0)

    def by_band(entries: Any) -> Any:
        return np.array(entries, float) if np.shape(entries) == values.shape[2:] else None

    wavelengths, good = by_band(image.bands.centers), by_band(metadata.get("bbl"))
    units = image.bands.band_unit
    return Cube(
        values,
        observed,
        wavelengths=wavelengths,
        wavelength_units=units,
        good_bands=good,
        metadata=metadata,
    )
