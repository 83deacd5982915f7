"""The one type that every format is read into."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from ldmm.axes import Axes
from ldmm.errors import InputError
from ldmm.text import shape_text

PER_BAND = ("wavelengths", "fwhm", "band_names", "good_bands", "scales", "offsets")

Details = TypeVar("Details")


@dataclass(frozen=True)
class ControlPoints:
    points: list[tuple[float, float, float, float, float]]  # each a row, a column, x, y and z
    crs: str | None


@dataclass(frozen=True)
class Times:
    values: np.ndarray  # one to a date, or one to a band if the bands are the dates
    attributes: dict[str, Any]  # their `units` and `calendar`, as the CF conventions have them


@dataclass(frozen=True)
class Origin:
    """What a file held that not every format can."""

    format: str | None = None
    file_attributes: dict[str, Any] = field(default_factory=dict)  # as opposed to the cube's
    details: object = None  # a dataclass of that format's own
    control_points: ControlPoints | None = None
    rpcs: Any = None  # rational polynomial coefficients, as rasterio has them
    axes: Axes | None = None  # of the stored array
    world: Any = None  # the cards of a FITS header that give its world coordinates
    variance: tuple[str, np.ndarray] | None = None  # of the noise, and what the file calls it
    read_as: str | None = None  # in words, if the layout had to be worked out
    times: Times | None = None

    def for_layer(self) -> "Origin":
        """Return what also holds for another array on the same grid, such as the error bars."""
        return replace(self, format=None, file_attributes={}, details=None, variance=None)

    def folded_axes(self, shape: tuple[int, ...]) -> Axes | None:
        """Return the axes of a list of spectra or a stack of dates, if the cube still is one."""
        axes = self.axes
        return axes if axes and axes.is_folded and axes.cube_shape == shape else None

    def details_as(self, kind: type[Details]) -> Details:
        """Return the details if they are of this kind, else that kind's defaults."""
        return self.details if isinstance(self.details, kind) else kind()


@dataclass(kw_only=True, eq=False)
class Header:
    """All that is known of a cube besides its voxels."""

    wavelengths: np.ndarray | None = None
    wavelength_units: str | None = None
    fwhm: np.ndarray | None = None
    band_names: list[str] | None = None
    good_bands: np.ndarray | None = None
    nodata: float | None = None
    scales: np.ndarray | None = None
    offsets: np.ndarray | None = None
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    _origin: Origin = field(default_factory=Origin, repr=False)

    def _entries(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(Header)}


def header_of(cube: Header) -> Header:
    """Return a copy of the header, without the voxels of a `Cube`."""
    return Header(**cube._entries())


@dataclass(eq=False, repr=False)
class Cube(Header):
    """A hyperspectral cube and its metadata.

    Attributes
    ----------
    data : (rows, columns, bands) array
        The values as the file stores them; no scale factor is applied.
    observed : (rows, columns, bands) bool array
        True where a voxel is known. By default, where it is finite, unmasked, not `nodata` and
        not in a bad band.
    wavelengths, fwhm, band_names : one entry to a band, or None
    wavelength_units : str or None
    good_bands : (bands,) bool array or None
        The bad-band list: False marks a bad band.
    nodata : number or None
    scales, offsets : (bands,) arrays or None
        The physical value is data·scale + offset.
    crs : str or None
        The coordinate system, as WKT.
    transform : six numbers or None
        Pixel to map coordinates, in GDAL's order.
    metadata : dict
        Every other key of the file.

    Examples
    --------
    >>> import numpy as np, ldmm
    >>> ldmm.Cube(np.array([[[7, -9999, 5]]]), nodata=-9999, wavelengths=[450, 550, 650]).observed
    array([[[ True, False,  True]]])
    """

    data: np.ndarray
    observed: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        data = check_array(self.data)
        self.data = np.ma.getdata(data)
        for name in PER_BAND:
            entries = getattr(self, name)
            if entries is not None and np.shape(entries) != data.shape[2:]:
                raise InputError(
                    f"{name} has {np.size(entries)} entries but the cube has {data.shape[2]} "
                    "bands. Give one to a band, with the bands on the last axis."
                )
            if entries is not None and name != "band_names":
                setattr(self, name, np.asarray(entries, bool if name == "good_bands" else float))
        self.observed = self._known(data)

    def __repr__(self) -> str:
        facts = [f"{shape_text(self.data.shape)} (rows × columns × bands), {self.data.dtype}"]
        facts.append(f"{np.count_nonzero(self.observed) / self.observed.size:.1%} observed")
        if self.wavelengths is not None:
            ends = self.wavelengths[0], self.wavelengths[-1], self.wavelength_units or ""
            facts.append("wavelengths {:g} to {:g} {:.20}".format(*ends).strip())
        others = "fwhm band_names good_bands nodata scales offsets crs transform"
        held = [name for name in others.split() if getattr(self, name) is not None]
        held += [f"metadata ({len(self.metadata)} keys)"] * bool(self.metadata)
        return "\n  ".join(["ldmm.Cube", *facts, *[f"with {', '.join(held)}"] * bool(held)])

    def _known(self, data: np.ndarray | None = None) -> np.ndarray:
        """Return `observed`, less what the other attributes mark, even if they were set later."""
        data = self.data if data is None else data
        good = None if self.good_bands is None else np.asarray(self.good_bands, bool)
        known = find_observed(data, [self.nodata], good)
        if self.observed is not None:
            known &= check_mask(self.observed, data.shape)
        return known


def with_its_mask(given: Any) -> np.ndarray:
    """Return a plain or a masked array. NumPy alone would drop the masks of Astropy's arrays."""
    if np.ma.isMaskedArray(given):
        return np.ma.array(np.asarray(given.data), mask=given.mask)
    mask = getattr(given, "mask", None)
    if (
        mask is None or callable(mask) or hasattr(given, "dims")
    ):  # pandas' and xarray's are no masks
        return np.asarray(given)
    values = np.asarray(given.unmasked if hasattr(given, "unmasked") else given.data)
    return np.ma.array(values, mask=np.broadcast_to(np.asarray(mask, bool), values.shape))


def check_array(array: Any, any_shape: bool = False) -> np.ndarray:
    """Return `array` as a real array, masked or not, without a copy. By default it is 3-D."""
    try:
        array = with_its_mask(array)
    except ValueError as error:
        raise InputError(f"The cube is not a regular array ({error}).") from error
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"The cube holds {array.dtype} values. Give an array of real numbers; "
            "for a file, use ldmm.read(path)."
        )
    if (array.ndim < 2 if any_shape else array.ndim != 3) or array.size == 0:
        raise InputError(
            f"The cube has shape {array.shape}. Give (rows, columns, bands), none of them zero; "
            "for a single band, use image[:, :, None]. To restore a line scan, a table or a stack "
            "of dates, pass band_axis."
        )
    return array


def check_mask(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a 2-D or 3-D mask of ones and zeros as booleans of the cube's shape."""
    given = np.ma.filled(with_its_mask(mask), 0)
    if given.dtype != bool and not np.isin(given, (0, 1)).all():
        raise InputError("observed holds other values than 0 and 1. Give True where data is known.")
    mask = given[..., None] if given.ndim == 2 else given
    if mask.ndim != 3 or any(have not in (1, n) for have, n in zip(mask.shape, shape, strict=True)):
        raise InputError(
            f"observed has shape {given.shape} but the cube has {shape}. "
            f"Give a mask of {shape_text(shape)} or {shape_text(shape[:2])}."
        )
    return np.broadcast_to(mask.astype(bool, copy=False), shape)


def stored_as(value: float | None, dtype: np.dtype) -> np.generic | None:
    """Return `value` as `dtype` stores it, or None if no voxel of that type can equal it."""
    if value is None or not np.isfinite(float(value)) or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        if abs(abs(value) / largest - 1) < 1e-5:  # headers round the type's extreme
            return dtype.type(np.copysign(largest, value))
        return dtype.type(value) if abs(value) < largest else None
    fits = value == int(value) and np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max
    return dtype.type(int(value)) if fits else None


def find_observed(
    data: np.ndarray, nodata: list[float | None], good_bands: np.ndarray | None
) -> np.ndarray:
    raw = np.ma.getdata(data)
    observed = np.isfinite(raw, order="C")
    if np.ma.is_masked(data):
        observed &= ~np.ma.getmaskarray(data)
    for value in nodata:
        if (stored := stored_as(value, raw.dtype)) is not None:
            observed &= raw != stored
    if good_bands is not None:
        observed &= good_bands
    return observed
