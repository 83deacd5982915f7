"""A tiny cube, and a file name for each format."""

import numpy as np
import pytest

NAMES = {
    "envi": "a.hdr",
    "geotiff": "a.tif",
    "mat": "a.mat",
    "mat73": "a.mat",
    "npy": "a.npy",
    "npz": "a.npz",
    "hdf5": "a.h5",
    "netcdf": "a.nc",
}
DATA = np.arange(60, dtype="i2").reshape(3, 4, 5)
WAVELENGTHS = np.array([400.25, 500, 600, 700, 800])
TRANSFORM = (5e5, 3.0, 0.0, 4e6, 0.0, -3.0)
every_format = pytest.mark.parametrize("format", NAMES)
with_metadata = [name for name in NAMES if name != "npy"]
