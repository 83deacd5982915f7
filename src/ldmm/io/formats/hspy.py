"""HyperSpy's HDF5 files, in which groups beside each signal describe its axes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ldmm.cube import Origin
from ldmm.io import band_axis
from ldmm.io.backend import Format
from ldmm.io.formats import hdf5, hdf5_copy, hdf5_file
from ldmm.io.named import Container, Variable
from ldmm.io.source import Content, Request, Source

_SIGNAL = "Experiments/__unnamed__"


def open_source(request: Request) -> Source:
    file = hdf5_file.open_file(request)
    variables = hdf5_file.variables_of(file)
    for name in [key for key, variable in variables.items() if len(variable.shape) == 3]:
        signal = file[name].parent
        if not all(f"axis-{n}" in signal for n in range(3)):
            continue
        axes = [hdf5_file.attributes(signal[f"axis-{n}"]) for n in range(3)]
        axis = variables[name].band_axis = band_axis.by_navigation(
            [a.get("navigate") for a in axes]
        )
        key = f"{signal.name[1:]}/wavelengths"
        if (
            axis is not None
            and isinstance(scale := axes[axis].get("scale"), int | float)
            and key not in variables
        ):
            units = axes[axis].get("units")
            values = axes[axis].get("offset", 0) + scale * np.arange(variables[name].shape[axis])
            if units not in (None, "_None_"):
                variables[key] = Variable(
                    values.shape, values.dtype, values.view, attributes={"units": units}
                )
    return hdf5_file.open_copyable(request, file, variables)


def write(paths: list[Path], content: Content) -> None:
    if hdf5_copy.write_copy(paths[0], content, FORMAT.name):
        return
    header, wavelengths = content.header, content.header.wavelengths
    container = Container(f"{_SIGNAL}/data", list_names={"wavelengths": f"{_SIGNAL}/wavelengths"})
    with hdf5_file.for_writing(paths[0]) as file:
        hdf5.build(
            file, replace(content, header=replace(header, _origin=Origin(details=container)))
        )
        file.attrs.update(file_format="HyperSpy", file_format_version="3.3")
        signal = file[_SIGNAL]
        for n, name in enumerate(("y", "x", "band")):
            axis = signal.create_group(f"axis-{n}")
            axis.attrs.update(name=name, navigate=n < 2)
            if n == 2 and wavelengths is not None:
                axis.attrs.update(_type="DataAxis", units=header.wavelength_units or "_None_")
                axis["axis"] = wavelengths
            else:
                axis.attrs.update(size=content.shape[n], offset=0.0, scale=1.0)
        signal.create_group("metadata/General").attrs["title"] = ""
        signal.create_group("metadata/Signal").attrs["signal_type"] = ""
        signal.create_group("original_metadata")


FORMAT = Format(
    name="hspy",
    title="HyperSpy",
    suffixes=(".hspy",),
    recognises=lambda path, start: (
        path.suffix.lower() == ".hspy" and start.startswith(hdf5_file.SIGNATURE)
    ),
    open=open_source,
    write=write,
    holds_arrays=True,
    masks_ranges=True,
)
