"""MATLAB files, checked with SciPy and h5py."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, WAVELENGTHS


def test_scipy_and_numpy_read_our_files(rich):
    ldmm.write("a.mat", rich)
    ldmm.write("a.npz", rich)
    for content in (scipy.io.loadmat("a.mat"), np.load("a.npz")):
        assert_array_equal(content["data"], DATA)
        assert_array_equal(content["wavelengths"].ravel(), WAVELENGTHS)


def test_v73_has_matlabs_signature_and_axis_order():
    ldmm.write("a.mat", DATA, format="mat73")
    assert scipy.io.matlab.matfile_version("a.mat") == (2, 0)
    with h5py.File("a.mat") as file:
        assert_array_equal(file["data"][:].T, DATA)
        assert file["data"].attrs["MATLAB_class"] == b"int16"


def test_a_complex_array_and_an_object_beside_the_cube():
    scipy.io.savemat("a.mat", {"cube": DATA, "z": np.array([1j, 2]), "note": "text"})

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    # A string as MATLAB stores it: an opaque class, with no dimensions.
    ids = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
    ids += element(1, b"") + element(6, bytes(4))
    names = b"".join(element(1, text) for text in (b"label", b"MCOS", b"string"))
    with Path("a.mat").open("ab") as file:
        file.write(element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, ids)))
    assert_array_equal(ldmm.read("a.mat").data, DATA)
    scipy.io.savemat("b.mat", {"cube": DATA * 1j})
    with pytest.raises(ldmm.LdmmError, match="complex"):
        ldmm.read("b.mat")


def test_v73_with_a_mask_a_preview_and_bands():
    ldmm.write("a.mat", DATA, format="mat73")
    with h5py.File("a.mat", "a") as file:
        del file["ldmm_metadata"]
        others = [("mask", "logical", DATA.astype("u1")), ("rgb", "double", DATA[..., :3] / 60)]
        for name, kind, array in [*others, ("bands", "double", WAVELENGTHS[None])]:
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    assert_array_equal(ldmm.read("a.mat").data, DATA)
    assert_array_equal(ldmm.read("a.mat").wavelengths, WAVELENGTHS)
