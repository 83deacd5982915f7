"""Each pixel stays at its place on the map, or a notice says that it cannot."""

from pathlib import Path

import h5py
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil

import ldmm
from tests.io.examples import (
    DATA,
    GAPS,
    TRANSFORM,
    UTM,
    WAVELENGTHS,
    gappy,
    save_netcdf,
    save_raster,
    seen,
)

LEFT, TOP = TRANSFORM[0], TRANSFORM[3]
X, Y = LEFT + 1.5 + 3 * np.arange(4), TOP - 1.5 - 3 * np.arange(3)
STALE = {"crs_wkt": UTM.to_wkt(), "GeoTransform": "0 3 0 0 0 -3"}


def gridded(y=Y, x=X, axes=("y", "x", "band"), stored=DATA, mapping=STALE):
    beside = {axes[0]: (axes[:1], y, {}), axes[1]: (axes[1:2], x, {}), "crs": ((), 0, mapping)}
    return ldmm.read(save_netcdf("a.nc", stored, axes, beside, grid_mapping="crs"))


def value_at(path, x, y):
    with rasterio.open(path) as file:
        return next(file.sample([(x, y)])).tolist()


@pytest.mark.parametrize("layout", ["north first", "south first", "x first"])
def test_coordinates_outrank_a_stored_transform(layout):
    arguments = {
        "north first": {},
        "south first": {"y": Y[::-1], "stored": DATA[::-1]},
        "x first": {"y": X, "x": Y, "axes": ("x", "y", "band"), "stored": DATA.swapaxes(0, 1)},
    }
    ldmm.write("a.tif", gridded(**arguments[layout]))
    assert value_at("a.tif", X[3], Y[0]) == DATA[0, 3].tolist()


def test_uneven_coordinates_give_no_transform():
    with pytest.warns(ldmm.LdmmWarning, match="not evenly"):
        assert gridded(x=np.add(X, [0, 0, 1, 0])).transform is None


def test_a_grid_mapping_of_parameters():
    mapping = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": -117.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500000.0,
    }
    cube = gridded(mapping=mapping)
    assert pyproj.Proj(cube.crs)(-116, 40) == pytest.approx(pyproj.Proj(32611)(-116, 40))
    assert cube.transform == TRANSFORM


def test_latitude_and_longitude_need_no_mapping():
    cube = gridded([50.0, 49, 48], [10.0, 11, 12, 13], ("lat", "lon", "band"), mapping={})
    assert rasterio.CRS.from_wkt(cube.crs).is_geographic
    assert cube.transform == (9.5, 1, 0, 50.5, 0, -1)


def test_gdals_netcdf_of_one_variable_to_a_band():
    rasterio.shutil.copy(
        save_raster("a.tif", gappy(-9).astype("i2"), nodata=-9), "a.nc", driver="netCDF"
    )
    ldmm.write("b.tif", ldmm.read("a.nc"))
    assert value_at("b.tif", X[3], Y[0]) == gappy(-9)[0, 3].tolist()
    assert np.isnan(seen("b.tif")).sum() == GAPS.sum()


def test_neons_map_information():
    with h5py.File("a.h5", "w") as file:
        file["S/Reflectance/Reflectance_Data"], file["S/Reflectance/Metadata/Wavelength"] = (
            DATA,
            WAVELENGTHS,
        )
        file["S/Reflectance/Metadata/Map_Info"] = (
            f"UTM,  1.000,  1.000, {LEFT}, {TOP}, 3.0, 3.0, 11, North, WGS-84, units=Meters, 0"
        )
        file["S/Reflectance/Metadata/EPSG Code"] = "32611"
    cube = ldmm.read("a.h5")
    assert (rasterio.CRS.from_wkt(cube.crs).to_epsg(), cube.transform) == (32611, TRANSFORM)


@pytest.mark.parametrize("crs", [rasterio.CRS(), rasterio.CRS.from_epsg(4326)])
def test_control_points(crs):
    points = [(0, 0, 10, 50), (0, 4, 11, 50), (3, 0, 10, 49)]
    gcps = [rasterio.control.GroundControlPoint(*point) for point in points]
    cube = ldmm.read(save_raster("a.tif", gcps=gcps, crs=crs, transform=None))
    ldmm.write("b.img", cube)
    ldmm.write("c.tif", ldmm.read("b.img"))
    for name in ("b.img", "c.tif"):
        with rasterio.open(name) as file:
            assert [(p.row, p.col, p.x, p.y) for p in file.gcps[0]] == points
    with pytest.warns(ldmm.LdmmWarning, match="control points"):
        ldmm.write("d.nc", cube)


def test_a_sheared_grid_is_never_changed():
    sheared = (5e5, 3.0, 1.0, 4e6, 0.0, -3.0)
    with pytest.warns(ldmm.LdmmWarning, match="sheared"):
        ldmm.write("a.hdr", ldmm.Cube(DATA, crs=UTM.to_wkt(), transform=sheared))
    cube = ldmm.read("a.hdr")
    assert (cube.transform, rasterio.CRS.from_wkt(cube.crs).to_epsg()) == (sheared, 32611)
    assert "map info" not in Path("a.hdr").read_text()


def test_a_swaths_positions_are_not_dropped_silently():
    cube = ldmm.read(save_netcdf("a.nc", beside={"geo/lat": (("y", "x"), DATA[..., 0], {})}))
    with pytest.warns(ldmm.LdmmWarning, match="positions in geo/lat"):
        ldmm.write("a.tif", cube)


KILOMETRES = rasterio.CRS.from_proj4("+proj=utm +zone=11 +datum=WGS84 +units=km").to_wkt()
ORBIT = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 3.6e7,
    "sweep_angle_axis": "x",
}
ORBIT |= {"longitude_of_projection_origin": -75.0, "latitude_of_projection_origin": 0.0}


@pytest.mark.parametrize(
    ("unit", "metres", "mapping"),
    [
        ("Kilometres", 1000, {"crs_wkt": UTM.to_wkt()}),
        ("US_survey_foot", 1200 / 3937, {"crs_wkt": UTM.to_wkt()}),
        ("km", 1000, {"crs_wkt": KILOMETRES}),
        ("m", 1, {"crs_wkt": KILOMETRES}),
        ("rad", 3.6e7, ORBIT),
        ("microradian", 36, ORBIT),
    ],
)
def test_coordinates_come_into_the_unit_of_the_crs(unit, metres, mapping):
    beside = {axis: ((axis,), own / metres, {"units": unit}) for axis, own in (("y", Y), ("x", X))}
    cube = ldmm.read(
        save_netcdf("a.nc", beside=beside | {"crs": ((), 0, mapping)}, grid_mapping="crs")
    )
    factor = rasterio.CRS.from_wkt(cube.crs).linear_units_factor[1]
    assert factor * np.array(cube.transform) == pytest.approx(TRANSFORM)
    with pytest.warns(ldmm.LdmmWarning, match="built anew"):
        ldmm.write("b.nc", DATA[:2], like=cube)
    assert ldmm.read("b.nc").transform == pytest.approx(cube.transform)


def test_a_false_origin_is_in_the_coordinates_unit():
    mapping = {"grid_mapping_name": "transverse_mercator", "false_easting": 500.0}
    mapping |= {"longitude_of_central_meridian": -117.0, "scale_factor_at_central_meridian": 0.9996}
    beside = {axis: ((axis,), own / 1000, {"units": "km"}) for axis, own in (("y", Y), ("x", X))}
    cube = ldmm.read(
        save_netcdf("a.nc", beside=beside | {"crs": ((), 0, mapping)}, grid_mapping="crs")
    )
    assert pyproj.Proj(cube.crs)(-117, 40)[0] == pytest.approx(5e5)
