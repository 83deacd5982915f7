"""Microscopes' and spectrometers' own formats, through RosettaSciIO. They are read only."""

import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.errors import ReadError, silenced
from ldmm.io import band_axis, limits
from ldmm.io.backend import Format
from ldmm.io.formats import hdf5_file, hdf5_links
from ldmm.io.named import Variable
from ldmm.io.source import Request, Source
from ldmm.io.variables import open_cube

# Each plugin's endings. Panta Rhei's files are pickles, and are left out.
_PLUGINS = {
    "renishaw": ".wdf",
    "digitalmicrograph": ".dm3 .dm4",
    "bruker": ".bcf",
    "emd": ".emd .de5",
    "tia": ".emi .ser",
    "jobinyvon": ".xml",
    "trivista": ".tvf",
    "digitalsurf": ".sur .pro",
    "edax": ".spd .lsd",
    "jeol": ".pts .asw",
    "phenom": ".elid",
    "ripple": ".rpl",
    "mrc": ".mrc .ali",
    "semper": ".unf",
}
_BY_SUFFIX = {suffix: plugin for plugin, endings in _PLUGINS.items() for suffix in endings.split()}
_PARTNERS = {".rpl": (".raw",), ".emi": (".ser",), ".spd": (".spc", ".ipr"), ".lsd": (".csv",)}


def _recognises(path: Path, start: bytes) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".xml" and path.is_file():
        with path.open("rb") as file:
            return b"<LSX_" in file.read(1024)
    if start.startswith(hdf5_file.SIGNATURE) and suffix in _BY_SUFFIX:
        with hdf5_links.open_plainly(
            path
        ) as file:  # Berkeley's EMD is plain HDF5, and Velox's is not
            return "Version" in file and "Data" in file
    return suffix in _BY_SUFFIX and path.is_file()


def _input_files(path: Path) -> list[Path]:
    endings = _PARTNERS.get(path.suffix.lower(), ())
    beside = sorted(path.parent.iterdir()) if endings else []
    return [
        *(p for p in beside if p.name.startswith(path.stem) and p.suffix.lower() in endings),
        path,
    ]


def _check_blocks(path: Path) -> None:
    """The reader never returns from a Renishaw file with an empty block, as a failed copy has."""
    with path.open("rb") as file:
        while len(head := file.read(16)) == 16:
            if (size := int.from_bytes(head[8:], "little", signed=True)) < len(head):
                raise ReadError(f"{path} is damaged or cut short. Export or copy it again.")
            file.seek(size - len(head), 1)


def _signals(path: Path) -> list[dict[str, Any]]:
    try:
        import_module("rsciio")
    except ImportError:
        raise ReadError(
            f"{path} is in a vendor's format. To read it: pip install 'hsi-ldmm[vendors]'"
        ) from None
    if path.suffix.lower() == ".wdf":
        _check_blocks(path)
    # Its readers complain of what they find odd in metadata that we do not use.
    with silenced("rsciio"), warnings.catch_warnings(action="ignore"):
        read = import_module(f"rsciio.{_BY_SUFFIX[path.suffix.lower()]}").file_reader
        with suppress(NotImplementedError, ImportError, ValueError):  # not all can be lazy
            return read(str(path), lazy=True)
        return read(str(path))


class _Lazy:
    """A Dask array, computed in the calling thread as it is sliced."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self._array[index].compute(scheduler="synchronous"))


def _variables(name: str, signal: dict[str, Any]) -> dict[str, Variable]:
    """Return a signal, and its wavelengths if it has any."""
    data, axes = signal["data"], signal.get("axes", [])
    if all(axis.get("index_in_array") is not None for axis in axes):
        axes = sorted(axes, key=lambda axis: axis["index_in_array"])
    chunks = getattr(data, "chunksize", None)
    variable = Variable.of(_Lazy(data) if chunks else data, chunks=chunks)
    if len(axes) != data.ndim:
        return {name: variable}
    variable.axis_names = [str(axis.get("name") or "") for axis in axes]
    bands = band_axis.by_spectral_name(variable.axis_names)
    if bands is None:
        bands = band_axis.by_navigation([axis.get("navigate") for axis in axes], [])
    variable.band_axis = bands
    axis = {} if bands is None else axes[bands]
    is_spectrum = band_axis.is_spectral(str(axis.get("name"))) or not axis.get("navigate")
    is_spectrum &= bands is not None and data.shape[bands] <= limits.MOST_BANDS
    if not (is_spectrum and isinstance(units := axis.get("units"), str)):
        return {name: variable}
    if (values := axis.get("axis")) is None:
        values = axis.get("offset", 0) + axis.get("scale", 1) * np.arange(data.shape[bands])
    listed = Variable.of(np.asarray(values, float), attributes={"units": units})
    return {name: variable, f"{name}/wavelengths": listed}


def open_source(request: Request) -> Source:
    signals: dict[str, dict[str, Variable]] = {}
    for number, signal in enumerate(_signals(request.path), 1):
        title = signal.get("metadata", {}).get("General", {}).get("title")
        name = str(title or "data").replace("/", "_")
        name = f"{name} {number}" if name in signals else name
        signals[name] = _variables(name, signal)
    variables = {key: own for signal in signals.values() for key, own in signal.items()}
    # Spectra outrank the images and diffraction patterns that were taken with them.
    spectra = [
        name
        for name in signals
        if variables[name].long_axes > 1
        and band_axis.by_spectral_name(variables[name].axis_names) is not None
    ]
    if request.variable is None and request.beside is None and len(spectra) == 1:
        request = replace(request, variable=spectra[0])
    is_lazy = all(variables[name].chunks or variables[name].long_axes < 3 for name in signals)
    source = open_cube(request, variables, windowed=is_lazy, file_attributes={})
    source.files = _input_files(request.path)
    return source


FORMAT = Format(
    name="vendor",
    title="Vendor's format (RosettaSciIO)",
    recognises=_recognises,
    open=open_source,
    input_files=_input_files,
)
