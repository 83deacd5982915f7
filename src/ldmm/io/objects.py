"""Cubes that people hold in memory: xarray, Spectral Python and HyperSpy objects.

Each is known by its classes' names, so that none of those packages is needed.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Cube, Header, check_array, header_of
from ldmm.errors import InputError, notice
from ldmm.io import band_axis, cf, companion
from ldmm.io.named import Container
from ldmm.io.source import Source
from ldmm.text import exact_number, shape_text


@dataclass(frozen=True)
class Labels:
    """The input's axes, in its own order, as xarray would describe them."""

    axes: Axes | None = None  # None if the cube was given as (rows, columns, bands)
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

    def mask(self, given: Any) -> Any:
        """Arrange a mask. For a list, it may have one entry to a spectrum."""
        arranged = self.bands_last(given)
        is_list = self.axes and self.axes.columns is None and np.ndim(arranged) == 1
        return np.asanyarray(arranged)[:, None] if is_list else arranged

    def image(self, given: Any) -> Any:
        """Arrange an image on the cube's grid, whose channels are its own."""
        if _is(given, "xarray", "DataArray"):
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


def unwrap(given: Any, axis: int | None = None) -> tuple[Source, np.ndarray, Labels]:
    """Return the values with their bands last, where they are observed, and the labels.

    The `axis` of the bands outranks any names.
    """
    if axis is not None and (isinstance(axis, bool) or not isinstance(axis, int | np.integer)):
        raise InputError(f"band_axis is {axis!r}. Give a whole number, such as 0.")
    if _is(given, "xarray", "Dataset"):
        cube, labels = _from_xarray(_only_cube(given), dict(given.attrs), axis)
    elif _is(given, "xarray", "DataArray"):
        cube, labels = _from_xarray(given, {}, axis)
    elif _is(given, "hyperspy", "BaseSignal"):
        cube, labels = _from_hyperspy(given, axis)
    elif _is(given, "spectral", "Image") or isinstance(given, Cube):
        if axis not in (None, 2, -1):
            raise InputError("This cube has its bands last already. Leave out band_axis.")
        cube = given if isinstance(given, Cube) else _from_spectral(given)
        labels = _labels_of(cube)
    elif axis is None:
        cube, labels = Cube(given), Labels()
    else:
        values = check_array(given, any_shape=True)
        axes = band_axis.arranged("The array", values.shape, [], axis)
        cube, labels = Cube(axes.fold(values)), Labels(axes, tuple(Container().names_for(axes)))
    data, header = np.ma.getdata(check_array(cube.data)), header_of(cube)
    header._origin = replace(header._origin, axes=labels.axes or header._origin.axes)
    source = Source(data.shape, data.dtype, header, lambda *box: data[box], [])
    if (variance := header._origin.variance) and variance[1].shape == data.shape:
        source.variance = variance[0], companion.of_array(variance[1], variance[0])
    return source, cube._known() if cube is given else cube.observed, labels


def _is(given: Any, package: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == package
        for kind in type(given).__mro__
    )


def _only_cube(dataset: Any) -> Any:
    """Return the variable that has the most axes, of at most four and not counting masks."""
    ranks = {k: v.squeeze().ndim for k, v in dataset.data_vars.items() if v.dtype != bool}
    ranks = {k: max(rank, min(dataset[k].ndim, 3)) for k, rank in ranks.items() if rank <= 4}
    cubes = [name for name, rank in ranks.items() if rank == max(ranks.values()) > 1]
    if len(cubes) != 1:
        listing = ", ".join(f"{k} ({shape_text(v.shape)})" for k, v in dataset.data_vars.items())
        raise InputError(
            f"The Dataset has {len(cubes)} variables that could be the cube, among: {listing}. "
            'Give one, as dataset["name"].'
        )
    return dataset[cubes[0]]


def _from_xarray(array: Any, file_attrs: dict[Any, Any], axis: int | None) -> tuple[Cube, Labels]:
    values, dims = check_array(array.values, any_shape=True), tuple(map(str, array.dims))
    spectral = {
        dims.index(coordinate.dims[0]): coordinate.values
        for name, coordinate in array.coords.items()
        if coordinate.ndim == 1
        and coordinate.dtype.kind in "iuf"
        and band_axis.are_wavelengths(str(name))
    }
    told = (
        axis,
        band_axis.by_spectral_name(dims, values.shape),
        next(iter(spectral)) if len(spectral) == 1 else None,
        band_axis.by_other_names(dims, values.shape),
    )
    axis = next((own for own in told if own is not None), None)
    if axis is None and values.ndim == 2:
        check_array(values)
    axes = band_axis.arranged("The array", values.shape, dims, axis)
    if axis is None:
        which = "the last" if axes.bands == len(dims) - 1 else "the first"
        notice(
            f"No dimension is named like bands, so {which}, {dims[axes.bands or 0]!r}, is taken "
            "for them. If another holds the bands, rename it to 'band'."
        )
    # Once xarray has unpacked the values, a valid range that it left behind no longer fits them.
    is_unpacked = bool(set(cf.PACKING) & set(array.encoding))
    attributes = cf.plain_attributes(array.attrs)
    attributes = {k: v for k, v in attributes.items() if not (is_unpacked and k in cf.RANGE_KEYS)}
    folded, header = (
        axes.fold(values),
        Header(wavelengths=_for_each_date(spectral.get(axes.bands or 0), axes)),
    )
    decode = cf.Decoder.of(attributes, values.dtype, header, folded.shape[2])
    decode = decode.minding_unpacked(header, lambda: folded[band_axis.middle(folded.shape[:2])])
    cube = Cube(decode(folded), **header._entries())
    stale = {*cf.NODATA_KEYS, "_unsigned", *(set(cf.RANGE_KEYS) - set(header.metadata))}
    attrs = {k: v for k, v in array.attrs.items() if str(k).lower() not in stale}
    return cube, Labels(axes, dims, dict(array.coords), attrs, file_attrs)


def _for_each_date(wavelengths: np.ndarray | None, axes: Axes) -> np.ndarray | None:
    return (
        None if wavelengths is None or axes.bands is None else np.tile(wavelengths, axes.date_count)
    )


def _from_hyperspy(signal: Any, axis: int | None) -> tuple[Cube, Labels]:
    manager, values = signal.axes_manager, check_array(signal.data, any_shape=True)
    own = sorted([*manager.navigation_axes, *manager.signal_axes], key=lambda a: a.index_in_array)
    if axis is None and (axis := band_axis.by_navigation([a.navigate for a in own])) is None:
        raise InputError(
            "The signal has no axis that stands apart as its spectrum. Give one with two "
            "navigation axes and one signal axis: see its transpose(signal_axes=1)."
        )
    names = [a.name if isinstance(a.name, str) else "" for a in own]
    dims = tuple(
        name if names.count(name) == 1 and name else f"axis{n}" for n, name in enumerate(names)
    )
    coords = {
        dim: (dim, a.axis, {"units": a.units} if isinstance(a.units, str) else {})
        for dim, a in zip(dims, own, strict=True)
    }
    axes = band_axis.arranged("The signal", values.shape, dims, axis)
    cube = Cube(axes.fold(values), wavelengths=_for_each_date(own[axis].axis, axes))
    return cube, Labels(axes, dims, coords, {"title": signal.metadata.General.title})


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
        own = (labels.axes.dates, labels.axes.bands) if labels.axes else (2,)
        variables["noise"] = [labels.dims[n] for n in own if n is not None], noise, spread
    return xarray.Dataset(variables, labels.coords, labels.file_attrs)
