"""HyperSpy's signals, in and out."""

from typing import Any

import numpy as np

from ldmm.cube import Cube, Origin, check_array
from ldmm.errors import InputError
from ldmm.io import band_axis
from ldmm.io.objects.labels import Labels, for_each_date, is_a


def unwrap(signal: Any, axis: int | None) -> tuple[Cube, Labels]:
    manager, values = signal.axes_manager, check_array(signal.data, any_shape=True)
    own = sorted([*manager.navigation_axes, *manager.signal_axes], key=lambda a: a.index_in_array)
    names = [a.name if isinstance(a.name, str) else "" for a in own]
    if axis is None and (axis := band_axis.by_navigation([a.navigate for a in own], names)) is None:
        raise InputError(
            "The signal has no axis that stands apart as its spectrum. Give one with two "
            "navigation axes and one signal axis: see its transpose(signal_axes=1)."
        )
    dims = tuple(
        name if names.count(name) == 1 and name else f"axis{n}" for n, name in enumerate(names)
    )
    coords = {
        dim: (dim, a.axis, {"units": a.units} if isinstance(a.units, str) else {})
        for dim, a in zip(dims, own, strict=True)
    }
    axes = band_axis.arranged("The signal", values.shape, dims, axis)
    cube = Cube(axes.fold(values), wavelengths=for_each_date(own[axis].axis, axes))
    cube.wavelength_units = own[axis].units if isinstance(own[axis].units, str) else None
    if cube.wavelength_units is None and np.array_equal(own[axis].axis, range(values.shape[axis])):
        cube.wavelengths = None  # the axis was never calibrated
    if is_a(variance := _variance(signal), "hyperspy", "BaseSignal"):
        if np.shape(variance.data) == values.shape:
            cube._origin = Origin(
                variance=("The signal's variance", axes.fold(np.asarray(variance.data)))
            )
    elif variance is not None:
        cube._origin = Origin(
            variance=("The signal's variance", np.broadcast_to(float(variance), cube.data.shape))
        )
    return cube, Labels(axes, dims, coords, {"title": signal.metadata.General.title}, signal=signal)


def _variance(signal: Any) -> Any:
    node = signal.metadata
    for name in ("Signal", "Noise_properties", "variance"):
        node = getattr(node, name, None)
    return node


def as_signal(labels: Labels, cube: np.ndarray, std: np.ndarray | None) -> Any:
    if labels.signal is None:
        raise InputError("The input was no HyperSpy signal. Give one, or use to_xarray.")

    def copy_with(values: np.ndarray) -> Any:
        own = labels.signal.deepcopy()
        if hasattr(own, "compute"):  # a lazy signal cannot hold values that are in memory
            own.compute(show_progressbar=False)
        own.data = values.copy()
        if _variance(own) is not None:
            del own.metadata.Signal.Noise_properties.variance
        return own

    signal = copy_with(cube)
    if _variance(labels.signal) is not None and std is not None and np.all(std > 0):
        signal.set_noise_variance(copy_with(std**2))
    return signal
