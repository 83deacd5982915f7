"""xarray's arrays and datasets, in and out."""

import warnings
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Cube, Header, Origin, check_array
from ldmm.errors import InputError, notice
from ldmm.io import band_axis, cf, georeference, times
from ldmm.io.named import Variable
from ldmm.io.objects.labels import Labels, for_each_date
from ldmm.text import shape_text


def only_cube(dataset: Any) -> Any:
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


def unwrap(array: Any, file_attrs: dict[Any, Any], axis: int | None) -> tuple[Cube, Labels]:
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
        Header(wavelengths=for_each_date(spectral.get(axes.bands or 0), axes)),
    )
    decode = cf.Decoder.of(attributes, values.dtype, header, folded.shape[2])
    decode = decode.minding_unpacked(header, lambda: folded[band_axis.middle(folded.shape[:2])])
    _describe(header, array, axes)
    cube = Cube(decode(folded), **header._entries())
    stale = {*cf.NODATA_KEYS, "_unsigned", *(set(cf.RANGE_KEYS) - set(header.metadata))}
    attrs = {k: v for k, v in array.attrs.items() if str(k).lower() not in stale}
    return cube, Labels(axes, dims, dict(array.coords), attrs, file_attrs)


def _describe(header: Header, array: Any, axes: Axes) -> None:
    """Add what the coordinates say: the wavelengths' unit, the dates, and the place on the map."""
    dims = [*map(str, array.dims)]
    if (axis := times.axis_of(axes, dims)) is not None and dims[axis] in array.coords:
        header._origin = Origin(times=times.of_values(array.coords[dims[axis]].values))
    variables = {
        str(name): Variable.of(np.asarray(own.values), attributes=cf.plain_attributes(own.attrs))
        for name, own in array.coords.items()
        if own.ndim < 2 and own.dtype.kind in "iuf"
    }
    for name, own in variables.items():
        if band_axis.are_wavelengths(name) and header.wavelengths is not None:
            header.wavelength_units = own.attributes.get("units")
    named = {"grid_mapping": array.encoding.get("grid_mapping", "spatial_ref")} | dict(array.attrs)
    variables[""] = Variable(array.shape, array.dtype, tuple, attributes=named)
    spatial = ["" if n is None else dims[n] for n in (axes.rows, axes.columns)]
    with warnings.catch_warnings(action="ignore"):  # of a grid that only a file would need
        georeference.locate(header, "", variables, spatial)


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
