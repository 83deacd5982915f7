"""Which of a file's named arrays is the cube."""

from collections.abc import Callable

import numpy as np

from ldmm.errors import ReadError, UnknownVariableError, notice
from ldmm.io import band_axis
from ldmm.io.named import Variable, Variables
from ldmm.io.source import Request
from ldmm.text import shape_text

_LISTED = 30  # arrays, in a message
_FAR_LARGER = 4  # beside a cube so many times its size, an array is a preview


def choose(
    request: Request,
    variables: Variables,
    is_matrix: Callable[[Variable], bool],
    recorded: str | None,
) -> str:
    """Return the name that the user gave, or that we `recorded`, or that of the only cube."""
    least_axes = 1 if request.takes_lists else 2
    arrays = {k: v for k, v in variables.items() if v.is_numeric and len(v.shape) >= least_axes}
    if request.variable is not None:
        return _as_asked(request, request.variable.lstrip("/"), arrays, variables)
    if recorded in arrays:
        return str(recorded)

    ranks = {key: _rank(key, array, is_matrix(array)) for key, array in arrays.items()}
    best = min(ranks.values(), default=None)
    found = [key for key in arrays if ranks[key] == best]
    found = [key for key in found if not any(_is_part(arrays[key], arrays[k]) for k in found)]
    found = [key for key in found if arrays[key].is_primary] or found
    if best != _CUBE:
        for variable in variables.values():
            if not variable.shape:  # a link that leads nowhere may have led to the cube
                variable.check_readable()
    if not found:
        raise ReadError(
            f"{request.path} holds no real 2-D or 3-D array, but: {listing(variables)}. "
            "Save the cube as a plain (rows, columns, bands) array."
        )
    if len(found) > 1:
        raise ReadError(
            f"{request.path} holds several arrays that could be the cube: {listing(variables)}. "
            "Choose one with --variable."
        )
    _mind_larger(request, found[0], variables, is_cube=best == _CUBE)
    return found[0]


_CUBE, _SPECTRA, _OTHER_AXES, _PREVIEW, _IMAGE, _LIST = range(6)


def _rank(key: str, array: Variable, is_matrix: bool) -> int:
    """Return how unlikely an array is to be the cube."""
    axis = band_axis.by_spectral_name(array.axis_names)
    axis = axis if array.band_axis is None else array.band_axis
    has_spectra = axis is not None and array.shape[axis] > 1
    if array.long_axes > 4 or (array.long_axes == 4 and not has_spectra):
        return _OTHER_AXES
    if array.long_axes > 2 or len(array.shape) == 3 or is_matrix:
        if _is_preview_or_mask(key, array):
            return _PREVIEW
        return _CUBE if array.long_axes > 2 or is_matrix else _SPECTRA
    if array.long_axes == 2:
        return _SPECTRA if has_spectra else _IMAGE
    return _LIST


def _is_preview_or_mask(key: str, array: Variable) -> bool:
    is_picture = "rgb" in key.lower() or array.dtype == np.uint8
    is_mask = array.dtype == bool or array.attributes.get("dtype") == "bool"  # as xarray has it
    return is_mask or (is_picture and array.shape[-1] in (3, 4))


def _is_part(array: Variable, other: Variable) -> bool:
    """A stack's cloud mask, say, has some of the stack's axes."""
    return all(array.axis_names or [""]) and set(array.axis_names) < set(other.axis_names)


def _mind_larger(request: Request, name: str, variables: Variables, is_cube: bool) -> None:
    size = variables[name].size
    larger = {k: v for k, v in variables.items() if v.dtype.kind in "biufc" and v.size > size}
    if not larger:
        return
    has_rival = any(
        other.long_axes > 2
        and other.size > _FAR_LARGER * size
        and not _is_preview_or_mask(key, other)
        for key, other in larger.items()
    )
    has_spectra = is_cube or _rank(name, variables[name], False) == _SPECTRA
    if has_rival or (not has_spectra and any(other.long_axes > 1 for other in larger.values())):
        raise ReadError(
            f"{request.path} holds {listing({name: variables[name]})}, but also the larger "
            f"{listing(larger)}. Choose one with --variable; it must be real."
        )
    notice(
        f"{name} is taken for the cube in {request.path.name}, though this is larger: "
        f"{listing(larger)}. To choose another, pass --variable."
    )


def _as_asked(request: Request, name: str, arrays: Variables, variables: Variables) -> str:
    found = [name] if name in arrays else [key for key in arrays if key.endswith(f"/{name}")]
    if len(found) == 1:
        return found[0]
    if found:
        raise ReadError(f"{request.path} has {' and '.join(found)}. Give --variable in full.")
    if name in variables:
        variables[name].check_readable()
    raise UnknownVariableError(
        f"{request.path} has no real 2-D or 3-D array named {request.variable!r}. "
        f"It holds: {listing(variables)}. Choose one with --variable."
    )


def listing(variables: Variables) -> str:
    largest = set(sorted(variables, key=lambda key: -variables[key].size)[:_LISTED])
    entries = [
        f"{key} ({shape_text(value.shape) or 'scalar'}, {value.dtype.name})"
        for key, value in variables.items()
        if key in largest
    ]
    return (", ".join(entries) or "nothing") + " and smaller ones" * (len(variables) > _LISTED)
