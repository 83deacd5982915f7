"""How an object in memory had its axes, so that results and companions can have them too."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Cube, header_of, with_its_mask
from ldmm.errors import InputError
from ldmm.io import cf, companion


@dataclass(frozen=True)
class Labels:
    """The input's axes, in its own order, as xarray would describe them."""

    axes: Axes | None = None  # None if the cube was given as (rows, columns, bands)
    dims: tuple[str, ...] = ("y", "x", "band")
    coords: dict[Any, Any] = field(default_factory=dict)
    attrs: dict[Any, Any] = field(default_factory=dict)  # of the cube
    file_attrs: dict[Any, Any] = field(default_factory=dict)
    signal: Any = None  # if it was one of HyperSpy's

    def bands_last(self, array: Any) -> Any:
        """Arrange an array that was given beside the cube, such as a mask, as the solvers do."""
        if isinstance(array, Cube):
            return array
        if is_a(array, "hyperspy", "BaseSignal") or is_a(array, "astropy", "_ImageBaseHDU"):
            array = np.asarray(array.data)
        elif is_a(array, "astropy", "Masked") or is_a(array, "astropy", "NDData"):
            array = with_its_mask(array)
        if is_a(array, "xarray", "DataArray") and set(array.dims) <= set(self.dims):
            array = array.transpose(*self.dims, missing_dims="ignore")
            array = array.values[tuple(slice(None) if d in array.dims else None for d in self.dims)]
        if (axes := self.axes) is None or np.ndim(array) != len(axes.shape):
            if axes and axes.dates is not None and np.shape(array) == axes.one_band.shape:
                return self.bands_last(np.expand_dims(array, axes.bands or 0))
            return array
        array = np.asanyarray(array)
        layers = [n for n in (axes.dates, axes.bands) if n is not None]
        if len(layers) == 2 and sum(array.shape[n] > 1 for n in layers) == 1:
            shape = [axes.shape[n] if n in layers else size for n, size in enumerate(array.shape)]
            array = (
                np.broadcast_to(array, shape)
                if companion.fits(array.shape, tuple(shape))
                else array
            )
        return axes.fold(array)

    def in_cubes_unit(self, name: str, given: Any) -> Any:
        """Convert one of Astropy's quantities, if the cube has a unit too."""
        if not (is_a(given, "astropy", "Quantity") and self.attrs.get("units")):
            return given
        try:
            return given.to(self.attrs["units"])
        except ValueError:
            raise InputError(
                f"{name} is in {given.unit}, and the cube in {self.attrs['units']}. Convert it."
            ) from None

    def mask(self, given: Any) -> Any:
        """Arrange a mask. For a list, it may have one entry to a spectrum."""
        arranged = self.bands_last(given)
        is_list = self.axes and self.axes.columns is None and np.ndim(arranged) == 1
        return np.asanyarray(arranged)[:, None] if is_list else arranged

    def image(self, given: Any) -> Any:
        """Arrange an image on the cube's grid, whose channels are its own."""
        if is_a(given, "xarray", "DataArray"):
            axes = self.axes or Axes.plain((1, 1, 1))
            spatial = [self.dims[n] for n in (axes.rows, axes.columns) if n is not None]
            given = given.transpose(*spatial, ..., missing_dims="ignore").values
        if isinstance(given, Cube) or not self.axes:
            return given
        array, pixels = np.asanyarray(given), self.axes.cube_shape[:2]
        if self.axes.columns is None and array.ndim in (1, 2):
            return array.reshape(len(array), 1, -1)
        is_first = array.ndim == 3 and array.shape[:2] != pixels and array.shape[1:] == pixels
        return np.moveaxis(array, 0, 2) if is_first else array

    def as_given(self, array: np.ndarray) -> np.ndarray:
        return self.axes.unfold(array) if self.axes else array

    def by_band(self, entries: np.ndarray | None) -> np.ndarray | None:
        """Give a figure for each band the shape (dates, bands), if the input had dates."""
        if entries is None or not self.axes or self.axes.dates is None:
            return entries
        return entries.reshape(self.axes.date_count, -1)


def is_a(given: Any, package: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == package
        for kind in type(given).__mro__
    )


def for_each_date(wavelengths: np.ndarray | None, axes: Axes) -> np.ndarray | None:
    return (
        None if wavelengths is None or axes.bands is None else np.tile(wavelengths, axes.date_count)
    )


def labels_of(cube: Cube) -> Labels:
    header, coords = header_of(cube), dict[str, Any]()
    if header.wavelengths is not None:
        units = {"units": header.wavelength_units} if header.wavelength_units else {}
        coords["wavelength"] = "band", header.wavelengths, units
    coords |= {
        axis: (axis, centres) for axis, centres in cf.centres(header, cube.data.shape).items()
    }
    attrs = header.metadata | cf.packing(header)
    if mapping := cf.grid_mapping(header):
        coords["spatial_ref"], attrs["grid_mapping"] = ((), 0, mapping), "spatial_ref"
    return Labels(coords=coords, attrs=attrs, file_attrs=header._origin.file_attributes)
