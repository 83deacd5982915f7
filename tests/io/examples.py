"""A tiny cube, and a file name for each format."""

import netCDF4
import numpy as np
import pytest
import rasterio

import ldmm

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
UTM = rasterio.CRS.from_epsg(32611)
GAPS = DATA % 7 == 3


def seen(path, **options):
    """Read a file, with NaN where a voxel is missing."""
    cube = ldmm.read(path, **options)
    return np.where(cube.observed, cube.data, np.nan)


def gappy(fill=np.nan):
    return np.where(GAPS, fill, DATA)


def save_raster(path, cube=DATA, driver="GTiff", **options):
    rows, columns, bands = cube.shape
    place = {"crs": UTM, "transform": rasterio.Affine.from_gdal(*TRANSFORM)}
    with rasterio.open(
        path, "w", driver, columns, rows, bands, dtype=cube.dtype, **place | options
    ) as file:
        file.write(cube.transpose(2, 0, 1))
    return path


def save_netcdf(path, stored=DATA, axes=("y", "x", "band"), beside=None, **options):
    """`beside` maps names to (axes, values, attributes). The options are the cube's attributes."""
    with netCDF4.Dataset(path, "w", format=options.pop("format", "NETCDF4")) as file:
        for name, (own, values, given) in (
            {"cube": (axes, stored, options)} | (beside or {})
        ).items():
            values, attributes = np.asarray(values), dict(given)
            for axis, size in zip(own, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            fill, zlib = attributes.pop("_FillValue", None), attributes.pop("zlib", False)
            variable = file.createVariable(name, values.dtype, own, zlib=zlib, fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[...] = values
    return path
