"""Files of named arrays."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, TRANSFORM, WAVELENGTHS


def save_variables(name, **variables):
    if name.endswith(".mat"):
        scipy.io.savemat(name, variables)
    elif name.endswith(".npz"):
        np.savez(name, **variables)
    else:
        with h5py.File(name, "w") as file:
            file.update(variables)
    return name


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.h5"])
class TestContainers:
    def test_the_only_cube_is_found_and_its_companions_are_kept(self, name):
        rgb = np.zeros((3, 4, 3), "u1")
        cube = ldmm.read(
            save_variables(name, odd=DATA, labels=DATA[..., 0], rgb=rgb, wl=WAVELENGTHS)
        )
        assert_array_equal(cube.data, DATA)
        assert_array_equal(cube.wavelengths, WAVELENGTHS)
        ldmm.write(f"b{name}", cube)
        assert_array_equal(ldmm.read(f"b{name}", variable="odd").data, DATA)
        assert_array_equal(ldmm.read(f"b{name}", variable="labels").data, DATA[..., :1])

    def test_several_cubes_are_listed(self, name):
        save_variables(name, one=DATA, two=DATA[:2])
        for variable in (None, "three"):
            with pytest.raises(
                ldmm.LdmmError, match=r"one \(3 × 4 × 5.*two \(2 × 4 × 5.*--variable"
            ):
                ldmm.read(name, variable=variable)
        assert_array_equal(ldmm.read(name, variable="two").data, DATA[:2])

    def test_bands_by_pixels_matrix(self, name):
        matrix = DATA.reshape(12, 5, order="F" if name == "a.mat" else "C").T
        assert_array_equal(ldmm.read(save_variables(name, Y=matrix, nRow=3, nCol=4)).data, DATA)

    def test_bands_first(self, name):
        save_variables(name, cube=DATA.transpose(2, 0, 1))
        assert_array_equal(ldmm.read(name, band_axis=0).data, DATA)


def test_version_1_of_the_metadata_record_opens():
    record = {
        "version": 1,
        "variable": "b",
        "nodata": 7,
        "transform": TRANSFORM,
        "metadata": {"k": "v"},
    }
    np.savez(
        "a.npz", a=DATA + 1, b=DATA, ldmm_metadata=np.frombuffer(json.dumps(record).encode(), "u1")
    )
    cube = ldmm.read("a.npz")
    assert (cube.nodata, cube.transform, cube.metadata) == (7, TRANSFORM, {"k": "v"})
    assert_array_equal(cube.data, DATA)
