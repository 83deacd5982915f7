"""The wavelengths, widths and bad bands that lie beside a cube, in arrays or attributes."""

from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header
from ldmm.io import band_axis, cf
from ldmm.io.named import BAND_LISTS, Container, Variable, Variables, find_named, last_part


def wavelength_lists(
    name: str, cube: Variable, others: Variables, file_attributes: dict[str, Any]
) -> dict[str, Variable]:
    """Return the arrays and attributes that may be the cube's wavelengths, the likeliest first."""
    found = dict(others)
    for key, value in (file_attributes | cube.attributes).items():
        if isinstance(value, list) and len(values := np.array(cf.numbers(value))) == len(value):
            found[f"@/{key}"] = Variable.of(values)

    def fits(key: str, variable: Variable) -> bool:
        if not variable.is_numeric or variable.problem or variable.long_axes > 1:
            return False
        if key.rpartition("/")[0] in others:  # it is another array's own
            return False
        if band_axis.are_wavelengths(key):
            return True
        is_coordinate = last_part(key) in cube.axis_names and band_axis.is_spectral(key)
        if (is_coordinate or band_axis.words(key) == {"band"}) and variable.size in cube.shape:
            return bool(np.any(np.diff(variable.load().ravel()) != 1))  # unless it only counts them
        return False

    def likelihood(key: str) -> tuple[bool, ...]:
        shares_axis = bool(set(found[key].axis_names) & set(cube.axis_names) - {""})
        shares_word = bool(band_axis.words(key) & band_axis.words(name))
        is_near = name.startswith(key.rpartition("/")[0])
        is_usual = last_part(key).lower() in BAND_LISTS["wavelengths"]
        return shares_axis, shares_word, is_usual, is_near

    keys = [key for key, variable in found.items() if fits(key, variable)]
    return {key: found[key] for key in sorted(keys, key=likelihood, reverse=True)}


def take(
    header: Header,
    axes: Axes,
    lists: Variables,
    others: dict[str, Variable],
    attributes: dict[str, Any],
) -> None:
    """Move the band lists from `others` and `attributes` to the header. Dates share them."""
    container, total = Container.of(header), axes.cube_shape[2]
    sizes = axes.band_count, total
    if key := next((key for key, variable in lists.items() if variable.size in sizes), None):
        own = {name.lower(): value for name, value in lists[key].attributes.items()}
        header.wavelengths = np.resize(cf.unpacked(lists[key].load().ravel(), own), total)
        if "units" in own:
            header.wavelength_units = str(own["units"])
        if last_part(key).lower() in BAND_LISTS["wavelengths"]:  # else outputs have both
            attributes.pop(key.removeprefix("@/"), None)
            if others.pop(key, None) and key.rpartition("/")[0] != container.variable:
                container.list_names["wavelengths"] = key
                container.attributes[key] = {
                    k: v
                    for k, v in lists[key].attributes.items()
                    if k not in (*cf.PACKING, "_FillValue")
                }
    for target in ("fwhm", "good_bands"):
        if (key := find_named(others, BAND_LISTS[target], *sizes)) is not None:
            variable, container.list_names[target] = others.pop(key), key
            values = np.resize(cf.unpacked(variable.load().ravel(), variable.attributes), total)
            setattr(header, target, values != 0 if target == "good_bands" else values)
    for key in [key for key in attributes if key.lower() == "wavelength_units"]:
        header.wavelength_units = str(attributes.pop(key))
