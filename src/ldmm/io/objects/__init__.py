"""Cubes that people hold in memory: the objects of xarray, Spectral Python, HyperSpy and Astropy.

Each is known by its classes' names, so that none of those packages is needed.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ldmm.cube import Cube, check_array, header_of
from ldmm.errors import InputError, notice
from ldmm.io import band_axis, companion
from ldmm.io.named import Container
from ldmm.io.objects import of_astropy, of_hyperspy, of_spectral, of_xarray
from ldmm.io.objects.labels import Labels, is_a, labels_of
from ldmm.io.source import Source


def is_labelled(given: Any) -> bool:
    """Whether it is another library's object, which knows its axes or its metadata."""
    kinds = (
        ("xarray", "Dataset"),
        ("xarray", "DataArray"),
        ("hyperspy", "BaseSignal"),
        ("spectral", "Image"),
    )
    return any(is_a(given, *kind) for kind in kinds) or of_astropy.is_one(given)


def unwrap(given: Any, axis: int | None = None) -> tuple[Source, np.ndarray, Labels]:
    """Return the values with their bands last, where they are observed, and the labels.

    The `axis` of the bands outranks any names.
    """
    if axis is not None and (isinstance(axis, bool) or not isinstance(axis, int | np.integer)):
        raise InputError(f"band_axis is {axis!r}. Give a whole number, such as 0.")
    if is_a(given, "xarray", "Dataset"):
        cube, labels = of_xarray.unwrap(of_xarray.only_cube(given), dict(given.attrs), axis)
    elif is_a(given, "xarray", "DataArray"):
        cube, labels = of_xarray.unwrap(given, {}, axis)
    elif is_a(given, "hyperspy", "BaseSignal"):
        cube, labels = of_hyperspy.unwrap(given, axis)
    elif of_astropy.is_one(given):
        cube, labels = of_astropy.unwrap(given, axis)
    elif is_a(given, "spectral", "Image") or isinstance(given, Cube):
        if axis not in (None, 2, -1):
            raise InputError("This cube has its bands last already. Leave out band_axis.")
        cube = given if isinstance(given, Cube) else of_spectral.unwrap(given)
        labels = labels_of(cube)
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
    elif variance:
        notice(f"{variance[0]} is not used, since the cube has changed its shape. Pass noise=.")
    return source, cube._known() if cube is given else cube.observed, labels
