"""What HyperSpy's and NeXus's groups say about the arrays within them."""

import re
from typing import Any

import h5py
import numpy as np

from ldmm.io import band_axis, cf, limits
from ldmm.io.named import Variable, last_part

HYPERSPY_VARIANCE = "metadata/Signal/Noise_properties/_sig_variance/data"  # beside a signal's data
STALE = "ldmm_describes_input"  # marks a variance that no longer describes the cube


def describe(file: h5py.File, variables: dict[str, Variable], aliases: dict[str, str]) -> None:
    """`aliases` maps each further name of an array to the one it has in `variables`."""
    for name, key in [*((key, key) for key in variables), *aliases.items()]:
        if len((variable := variables[key]).shape) > 1:
            group = file[name.rpartition("/")[0] or "/"]
            _hyperspy(group, name, variable, variables)
            _nexus(group, last_part(name), variable)


def _hyperspy(group: h5py.Group, name: str, data: Variable, variables: dict[str, Variable]) -> None:
    groups = [group.get(f"axis-{n}") for n in range(len(data.shape))]
    if not all(isinstance(own, h5py.Group) for own in groups):
        return
    axes = [cf.plain_attributes(own.attrs) for own in groups]
    data.is_primary = "metadata/" not in name  # where a signal keeps others, such as its variance
    data.axis_names = [str(axis.get("name", "")).replace("_None_", "") for axis in axes]
    if all("navigate" in axis for axis in axes):
        data.band_axis = band_axis.by_navigation(
            [axis["navigate"] for axis in axes], data.axis_names
        )
    else:  # before version 2 of the format
        data.band_axis = band_axis.by_spectral_name(data.axis_names)
    key = f"{name.rpartition('/')[0]}/wavelengths"
    if data.band_axis is None or key in variables or data.shape[data.band_axis] > limits.MOST_BANDS:
        return
    axis, length = axes[data.band_axis], data.shape[data.band_axis]
    values: Any = groups[data.band_axis].get("axis", axis.get("axis"))
    if values is None and isinstance(scale := axis.get("scale"), int | float):
        values = axis.get("offset", 0) + scale * np.arange(length)
    if np.shape(values) == (length,) and axis.get("units") not in (None, "_None_"):
        variables[key] = Variable.of(np.asarray(values), attributes={"units": axis["units"]})


def _nexus(group: h5py.Group, name: str, data: Variable) -> None:
    if cf.plain(group.attrs.get("NX_class")) != "NXdata":
        return
    given = data.attributes | cf.plain_attributes(group.attrs)
    if given.get("signal") not in (name, 1, "1"):
        return
    data.is_primary, names = True, given.get("axes", [])
    names = re.split("[:,]", names) if isinstance(names, str) else names
    if isinstance(names, list) and len(names) == len(data.shape) and not any(data.axis_names):
        data.axis_names = [str(own).strip(" .") for own in names]
