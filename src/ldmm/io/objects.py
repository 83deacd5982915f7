"""Cubes that people hold in memory: xarray, Spectral Python and HyperSpy objects.

Each is known by its classes' names, so that none of those packages is needed.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ldmm.cube import Cube, Header, check_array, find_observed, header_of
from ldmm.errors import InputError, notice
from ldmm.io import band_axis, cf
from ldmm.text import exact_number, shape_text


@dataclass(frozen=True)
class Labels:
    """The input's axes, in its own order, as xarray would describe them."""

    band_axis: int = 2
    dims: tuple[str, ...] = ("y", "x", "band")
    coords: dict[Any, Any] = field(default_factory=dict)
    attrs: dict[Any, Any] = field(default_factory=dict)  # of the cube
    file_attrs: dict[Any, Any] = field(default_factory=dict)

    def bands_last(self, array: Any) -> Any:
        """Arrange an array that was given beside the cube, such as a mask, as the solvers do."""
        if isinstance(array, Cube):
            return array
        if _is(array, "xarray", "DataArray") and set(array.dims) <= set(self.dims):
            array = array.transpose(*self.dims, missing_dims="ignore")
            array = array.values[tuple(slice(None) if d in array.dims else None for d in self.dims)]
        if self.band_axis == 2 or np.ndim(array) != 3:
            return array
        return np.moveaxis(np.asanyarray(array), self.band_axis, 2)

    def as_given(self, array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, 2, self.band_axis)


def unwrap(given: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, Labels]:
    """Return the values with their bands last, where they are observed, wavelengths and labels."""
    if _is(given, "xarray", "Dataset"):
        cube, labels = _from_xarray(_only_cube(given), dict(given.attrs))
    elif _is(given, "xarray", "DataArray"):
        cube, labels = _from_xarray(given, {})
    elif _is(given, "hyperspy", "BaseSignal"):
        cube, labels = _from_hyperspy(given)
    elif _is(given, "spectral", "Image") or isinstance(given, Cube):
        cube = given if isinstance(given, Cube) else _from_spectral(given)
        labels = _labels_of(cube)
    else:
        data = check_array(given)
        return np.ma.getdata(data), find_observed(data, [], None), None, Labels()
    data = check_array(cube.data)
    return np.ma.getdata(data), cube._known(), cube.wavelengths, labels


def _is(given: Any, package: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == package
        for kind in type(given).__mro__
    )


def _only_cube(dataset: Any) -> Any:
    cubes = [
        name for name, array in dataset.data_vars.items() if array.ndim == 3 and array.dtype != bool
    ]
    if len(cubes) != 1:
        listing = ", ".join(f"{k} ({shape_text(v.shape)})" for k, v in dataset.data_vars.items())
        raise InputError(
            f"The Dataset has {len(cubes)} three-dimensional variables, among: {listing}. "
            'Give one, as dataset["name"].'
        )
    return dataset[cubes[0]]


def _from_xarray(array: Any, file_attrs: dict[Any, Any]) -> tuple[Cube, Labels]:
    values, dims = check_array(array.values), tuple(map(str, array.dims))
    spectral = {
        dims.index(coordinate.dims[0]): coordinate.values
        for name, coordinate in array.coords.items()
        if coordinate.ndim == 1
        and coordinate.dtype.kind in "iuf"
        and band_axis.are_wavelengths(str(name))
    }
    if (axis := band_axis.by_names(dims)) is None and len(spectral) == 1:
        (axis,) = spectral
    if axis is None:
        axis = 2
        notice(
            f"No dimension is named like bands, so the last, {dims[2]!r}, is taken for them. "
            "If another holds the bands, rename it to 'band'."
        )
    # Once xarray has unpacked the values, a valid range that it left behind no longer fits them.
    is_unpacked = bool(set(cf.PACKING) & set(array.encoding))
    attributes = cf.plain_attributes(array.attrs)
    attributes = {k: v for k, v in attributes.items() if not (is_unpacked and k in cf.RANGE_KEYS)}
    header = Header(wavelengths=spectral.get(axis))
    decode = cf.Decoder.of(attributes, values.dtype, header, values.shape[axis])
    cube = Cube(decode(np.moveaxis(values, axis, 2)), **header._entries())
    attrs = {
        k: v for k, v in array.attrs.items() if str(k).lower() not in (*cf.NODATA_KEYS, "_unsigned")
    }
    return cube, Labels(axis, dims, dict(array.coords), attrs, file_attrs)


def _from_hyperspy(signal: Any) -> tuple[Cube, Labels]:
    manager, values = signal.axes_manager, check_array(signal.data)
    axes = sorted([*manager.navigation_axes, *manager.signal_axes], key=lambda a: a.index_in_array)
    if (axis := band_axis.by_navigation([a.navigate for a in axes])) is None:
        raise InputError(
            "The signal has no axis that stands apart as its spectrum. Give one with two "
            "navigation axes and one signal axis: see its transpose(signal_axes=1)."
        )
    names = [a.name if isinstance(a.name, str) else "" for a in axes]
    dims = tuple(
        name if names.count(name) == 1 and name else f"axis{n}" for n, name in enumerate(names)
    )
    coords = {
        dim: (dim, a.axis, {"units": a.units} if isinstance(a.units, str) else {})
        for dim, a in zip(dims, axes, strict=True)
    }
    cube = Cube(np.moveaxis(values, axis, 2), wavelengths=axes[axis].axis)
    return cube, Labels(axis, dims, coords, {"title": signal.metadata.General.title})


def _from_spectral(image: Any) -> Cube:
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


def _labels_of(cube: Cube) -> Labels:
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


def as_dataset(labels: Labels, layers: dict[str, np.ndarray], noise: np.ndarray | None) -> Any:
    try:
        import xarray
    except ImportError:
        raise InputError("to_xarray needs xarray. Install it: pip install xarray") from None
    shared = {key: labels.attrs[key] for key in ("grid_mapping",) if key in labels.attrs}
    spread = {key: labels.attrs[key] for key in ("units", "scale_factor") if key in labels.attrs}
    attrs = {"cube": labels.attrs, "std": shared | spread}
    variables: dict[str, Any] = {
        name: (labels.dims, array, attrs.get(name, shared)) for name, array in layers.items()
    }
    if noise is not None:
        variables["noise"] = labels.dims[labels.band_axis], noise, spread
    return xarray.Dataset(variables, labels.coords, labels.file_attrs)
