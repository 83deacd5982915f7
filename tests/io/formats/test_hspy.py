"""HyperSpy's files."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rsciio.hspy import file_reader

import ldmm
from tests.io.examples import DATA


def add_signal(group, values, names, navigates):
    group["data"] = values
    for n, (name, navigate) in enumerate(zip(names, navigates, strict=True)):
        attributes = {"name": name, "navigate": navigate, "offset": 100.0, "scale": 2.0}
        group.create_group(f"axis-{n}").attrs.update(attributes, units="eV", size=values.shape[n])


def test_a_signals_variance_is_its_noise_until_the_signal_changes():
    with h5py.File("a.hspy", "w") as file:
        for name, values in (
            ("", DATA),
            ("/metadata/Signal/Noise_properties/_sig_variance", DATA + 1),
        ):
            add_signal(
                file.create_group(f"Experiments/a{name}"), values, "yxE", [True, True, False]
            )
    cube = ldmm.read("a.hspy")
    assert_array_equal(cube.data, DATA)
    assert_array_equal(cube._origin.variance[1], DATA + 1)
    with pytest.warns(ldmm.LdmmWarning, match="describes only the input"):
        ldmm.write("b.hspy", DATA + 2, like=cube)
    assert ldmm.read("b.hspy")._origin.variance is None


def test_an_image_of_time_by_wavelength_keeps_its_wavelengths():
    with h5py.File("a.hspy", "w") as file:
        add_signal(file.create_group("Experiments/a"), DATA[0], ["Time", "Wavelength"], [False] * 2)
    cube = ldmm.read("a.hspy")
    assert (cube.data.shape, cube.wavelengths.tolist()) == ((4, 1, 5), [100, 102, 104, 106, 108])


def test_the_arrays_beside_a_cube_come_along_or_are_named():
    np.savez("a.npz", cube=DATA, classes=DATA[..., 0], site="north field")
    with pytest.warns(ldmm.LdmmWarning, match="so not .*site"):
        ldmm.write("a.hspy", ldmm.read("a.npz"))
    (signal,) = file_reader("a.hspy")
    assert_array_equal(signal["original_metadata"]["classes"], DATA[..., 0])
    assert_array_equal(ldmm.read("a.hspy").data, DATA)
