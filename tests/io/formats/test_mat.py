"""MATLAB files, checked with SciPy and h5py."""

import h5py
import numpy as np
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
