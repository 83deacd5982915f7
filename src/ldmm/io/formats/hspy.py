"""HyperSpy's HDF5 files, in which groups beside each signal describe its axes."""

from dataclasses import replace
from pathlib import Path

from ldmm.axes import Axes
from ldmm.cube import Origin
from ldmm.io.backend import Format
from ldmm.io.formats import hdf5, hdf5_copy, hdf5_file
from ldmm.io.named import Container
from ldmm.io.source import Content

_SIGNAL = "Experiments/__unnamed__"
_OTHERS = f"{_SIGNAL}/original_metadata"


def write(paths: list[Path], content: Content) -> None:
    if hdf5_copy.write_copy(paths[0], content, FORMAT.name):
        return
    header, wavelengths = content.header, content.header.wavelengths
    given, axes = Container.of(header), _signal_last(content.axes())
    container = Container(f"{_SIGNAL}/data", list_names={"wavelengths": f"{_SIGNAL}/wavelengths"})
    for key, array in given.companions.items():  # HyperSpy shows them as a tree beside the signal
        container.companions[own := f"{_OTHERS}/{key.removeprefix(f'{_OTHERS}/')}"] = array
        container.attributes[own] = given.attributes.get(key, {})
    with hdf5_file.for_writing(paths[0]) as file:
        origin = Origin(
            None, header._origin.file_attributes, container, axes=axes, times=header._origin.times
        )
        hdf5.build(file, replace(content, header=replace(header, _origin=origin)))
        file.attrs.update(file_format="HyperSpy", file_format_version="3.3")
        signal = file[_SIGNAL]
        for n, name in enumerate(container.names_for(axes)):
            axis = signal.create_group(f"axis-{n}")
            axis.attrs.update(name=name, navigate=n != axes.bands)
            if n == axes.bands and wavelengths is not None:
                axis.attrs.update(_type="DataAxis", units=header.wavelength_units or "_None_")
                axis["axis"] = wavelengths[: axes.band_count]
            else:
                axis.attrs.update(size=axes.shape[n], offset=0.0, scale=1.0)
        signal.create_group("metadata/General").attrs["title"] = ""
        signal.create_group("metadata/Signal").attrs["signal_type"] = ""
        file.require_group(_OTHERS)


def _signal_last(axes: Axes) -> Axes:
    order = [n for n in (axes.dates, axes.rows, axes.columns, axes.bands) if n is not None]
    roles = (None if n is None else order.index(n) for n in axes.roles)
    return Axes(tuple(axes.shape[n] for n in order), *roles)


FORMAT = Format(
    name="hspy",
    title="HyperSpy",
    suffixes=(".hspy",),
    recognises=lambda path, start: (
        path.suffix.lower() == ".hspy" and start.startswith(hdf5_file.SIGNATURE)
    ),
    open=hdf5_file.open_copyable,
    input_files=hdf5_file.input_files,
    write=write,
    holds_arrays=True,
    masks_ranges=True,
)
