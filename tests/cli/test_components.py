"""The minimum noise fraction transform of a result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ldmm
from ldmm.engine.components import Transform


@pytest.mark.parametrize("bands", [20, 300])
def test_the_transform_agrees_with_an_svd(rng, bands):
    noise = rng.uniform(0.5, 2, bands)
    spectra = rng.normal(size=(4, bands)) * [[9], [5], [3], [2]]
    cube = rng.normal(size=(30, 20, 4)) @ spectra + noise * rng.normal(size=(30, 20, bands))
    cube[0, :5] = cube[..., 3] = np.nan
    found = Transform.fit(lambda: (cube[:7], cube[7:]), noise, 4)
    rows = np.delete(cube / noise, 3, axis=2).reshape(600, -1)[5:]
    left, values, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    maps = found.maps(cube)
    assert_allclose(found.snr, values[:4] ** 2 / len(rows), 1e-4)
    assert_allclose(np.abs(maps.reshape(600, 4)[5:]), np.abs(left[:, :4] * values[:4]), atol=0.02)
    rest = (cube - found.mean - maps @ found.spectra) / noise
    assert 0.85 < np.nanstd(rest) < 1
    assert np.array_equal(np.isnan(rest), np.isnan(cube))


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.parametrize("method", ["patchgmm", "apg"])
def test_the_command_writes_what_the_library_gives(cli, small, known, method):
    wavelengths, place = np.linspace(400, 950, 12), (5e5, 3.0, 0.0, 4e6, 0.0, -3.0)
    ldmm.write("a.hdr", ldmm.Cube(small, known, wavelengths=wavelengths, transform=place))
    due = ldmm.restore(ldmm.read("a.hdr"), method=method).components()
    for name in ("maps.tif", "maps.npz"):
        cli(
            "restore",
            "a.hdr",
            "-o",
            "b.npy",
            "--method",
            method,
            "--components",
            name,
            "--overwrite",
        )
        assert_allclose(ldmm.read(name).data, due.maps, atol=1e-2)
        assert ldmm.read(name).transform == place
    table = pd.read_csv("maps.spectra.csv", index_col="wavelength")
    assert_allclose(table.index, wavelengths)
    assert_allclose(
        [table.to_numpy().T[1:], np.load("maps.npz")["spectra"]], [due.spectra] * 2, atol=1e-5
    )
    assert np.all(np.diff(due.snr) < 0)
