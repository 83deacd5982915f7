"""Astropy's NDData, Masked, Quantity and image HDUs, with their masks, uncertainties and units."""

from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Cube, Origin, check_array
from ldmm.errors import InputError, notice
from ldmm.io import band_axis
from ldmm.io.formats import fits_cards
from ldmm.io.named import Container
from ldmm.io.objects.labels import Labels, for_each_date, is_a


def is_one(given: Any) -> bool:
    kinds = "NDData", "Masked", "Quantity", "_ImageBaseHDU", "CompImageHDU", "HDUList"
    return any(is_a(given, "astropy", kind) for kind in kinds)


def unwrap(given: Any, axis: int | None) -> tuple[Cube, Labels]:
    """Return it as a cube, and its axes. A header or a WCS tells which holds the bands."""
    if is_a(given, "astropy", "HDUList"):
        raise InputError(
            "An HDUList may hold several cubes. Give one, as hdus['SCI'], or ldmm.read(path), "
            "which also takes the variance and the flags."
        )
    is_hdu = hasattr(given, "is_image")
    stored = (
        given.data if is_hdu or (is_a(given, "astropy", "NDData") and given.mask is None) else given
    )
    values = check_array(stored, any_shape=True)
    cards = given.header if is_hdu else _cards(getattr(given, "wcs", None), values.ndim)
    names = fits_cards.axis_names(cards, values.ndim) if is_hdu else []
    if axis is None:
        axis = names.index("band") if "band" in names else _spectral_axis(given, values.ndim)
    if axis is None:
        check_array(values)
    axes = band_axis.arranged("The array", values.shape, names, axis)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)

    unit = cards.get("BUNIT") if is_hdu else getattr(given, "unit", None)
    metadata = fits_cards.plain(cards) | ({"BUNIT": str(unit)} if str(unit or "") else {})
    origin = Origin(
        world=fits_cards.world(metadata) if len(cards) else None, variance=_variance(given, axes)
    )
    cube = Cube(axes.fold(values), metadata=metadata, _origin=origin)
    if is_hdu and values.dtype.kind != "f" and isinstance(blank := cards.get("BLANK"), int):
        cube.nodata = blank + fits_cards.unsigned_zero(values.dtype)
        cube.observed = cube._known()
    found = fits_cards.spectral_axis(cards, values.shape, {})
    if found and fits_cards.axis_names(cards, values.ndim).index("band") == axes.bands:
        cube.wavelengths, cube.wavelength_units = for_each_date(found[0], axes), found[1]
    dims, coords = tuple(Container().names_for(axes)), {}
    if found and cube.wavelengths is not None:
        coords["wavelength"] = "band", found[0], {"units": found[1]} if found[1] else {}
    units = {"units": metadata["BUNIT"]} if "BUNIT" in metadata else {}
    return cube, Labels(axes, dims, coords, units)


def _cards(wcs: Any, count: int) -> Any:
    is_of_fits = hasattr(wcs, "to_header") and wcs.pixel_n_dim == count
    return wcs.to_header(relax=True) if is_of_fits else {}


def _spectral_axis(given: Any, count: int) -> int | None:
    if (wcs := getattr(given, "wcs", None)) is None or wcs.pixel_n_dim != count:
        return None
    kinds = zip(wcs.world_axis_physical_types, wcs.axis_correlation_matrix, strict=True)
    spectral = [row for kind, row in kinds if str(kind).startswith(("em.", "spect."))]
    if len(spectral) == 1 and spectral[0].sum() == 1:
        return count - 1 - int(spectral[0].argmax())  # a WCS has the fastest axis first
    return 0 if count == 3 and getattr(wcs, "has_celestial", False) else None


def _variance(given: Any, axes: Axes) -> tuple[str, np.ndarray] | None:
    if (uncertainty := getattr(given, "uncertainty", None)) is None:
        return None
    powers = {"std": 2, "var": 1, "ivar": -1}
    if (power := powers.get(uncertainty.uncertainty_type)) is None:
        notice("The uncertainty is of no known kind, so it is not used. Give a StdDevUncertainty.")
        return None
    with np.errstate(divide="ignore"):
        variance = np.broadcast_to(uncertainty.array, axes.shape).astype(float) ** power
    if given.unit is not None and uncertainty.unit is not None:
        variance *= (uncertainty.unit**power).to(given.unit**2)
    return "The uncertainty", axes.fold(variance)
