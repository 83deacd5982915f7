"""The files that go to other people's methods, and the results that come back."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.errors import InputError, UnknownVariableError

_NAMED_ARRAYS = (".mat", ".npz", ".h5")  # whose axes stand as they were given


def write_input(path: Path, values: np.ndarray, observed: np.ndarray) -> None:
    if path.suffix == ".npz":
        np.savez_compressed(path, values=values, observed=observed)
        return
    from scipy.io import savemat

    # Much MATLAB code takes only doubles.
    savemat(path, {"values": values.astype(float), "observed": observed}, do_compression=True)


def read_result(path: Path) -> dict[str, Any]:
    """Return the file's `cube`, or else its only cube, and its `std` if it has one."""
    from ldmm.io.named import Container
    from ldmm.io.reading import read

    if not path.exists():
        raise InputError(f"There is no file {path}.")
    if path.is_file() and _is_octave_text(path):
        raise InputError(f"{path.name} is in Octave's own text format. Write it with save -v7.")
    has_names = path.suffix.lower() in _NAMED_ARRAYS

    def layer(variable: str | None) -> np.ndarray:
        band_axis = 2 if has_names or path.suffix.lower() == ".npy" else None
        cube = read(path, variable=variable, band_axis=band_axis)
        if Container.of(cube).variable == "values":
            raise InputError(f"{path.name} holds only an input. Save the result as `cube`.")
        return np.ma.masked_array(cube.data, ~cube.observed)

    layers = {}
    for name in ("cube", "std") if has_names else ():
        with suppress(UnknownVariableError):
            layers[name] = layer(name)
    return layers if "cube" in layers else {"cube": layer(None)}


def _is_octave_text(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(19) == b"# Created by Octave"


def checked(layers: dict[str, Any], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return the `cube`, and any `std`, as float32. Refuse what cannot be scored."""
    found = {}
    for name, layer in layers.items():
        try:
            array = np.asarray(layer)
        except (TypeError, ValueError, RuntimeError) as error:  # as for a tensor on a GPU
            raise InputError(f"Its {name} is no array ({error}). Return a NumPy array.") from None
        if array.shape != shape or array.dtype.kind not in "biuf":
            raise InputError(
                f"Its {name} has shape {array.shape} and type {array.dtype}. "
                f"Return a real array of shape {shape}."
            )
        with np.errstate(over="ignore"):
            found[name] = array.astype(np.float32)
        if bad := np.count_nonzero(~np.isfinite(found[name]) | np.ma.getmask(layer)):
            raise InputError(
                f"Its {name} has {bad:,} NaN, infinite or masked values. Give every voxel a number."
            )
    return found


def resembles(cube: np.ndarray, values: np.ndarray, observed: np.ndarray) -> bool:
    """Whether a result is nearer to most samples than their median is.

    One that is not probably has another scale, order of axes or scene.
    """
    samples = values[observed]
    misfit, spread = (np.median(np.abs(samples - x)) for x in (cube[observed], np.median(samples)))
    return bool(misfit <= 1.2 * spread + 0.01)
