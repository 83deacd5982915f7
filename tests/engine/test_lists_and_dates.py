"""Line scans, tables and stacks of dates, restored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.compute.blur import blur_cube
from ldmm.compute.windows import Window
from ldmm.engine import order
from ldmm.engine.scene import Scene
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.prior.subspace import Moments, Subspace


@pytest.fixture
def table(pines, rng):
    return rng.permutation(pines[..., 5:105:2].reshape(-1, 50))[:400]


def test_a_line_scan_is_told_from_a_list(pines, table, rng):
    def is_spatial(spectra):
        noisy, known = spectra + rng.normal(0, 0.05, spectra.shape), rng.random(spectra.shape) < 0.7
        return order.is_spatial(
            Scene(noisy[:, None].shape, lambda *box: (noisy[:, None][box], known[:, None][box]))
        )

    assert is_spatial(pines[60])
    assert not is_spatial(table)


def test_in_a_list_a_patch_has_one_spectrum(table):
    for shape in ((400, 1, 50), (1, 400, 50)):
        window = Window.at(table.reshape(shape), np.ones(shape, bool))
        grid = Grid.of(Window(window.values, window.observed, window.places, is_spatial=False))
        assert_array_equal(grid.counts[grid.members].sum(axis=1), 50)


def test_a_table_is_denoised_and_no_spectrum_is_rescaled(cli, table, rng):
    truth = table * rng.choice([1, 1, 1, 1.3], (400, 1))
    noisy = truth + rng.normal(0, 0.03, truth.shape)
    noisy[7] = np.nan
    pd.DataFrame(noisy, columns=400 + 10 * np.arange(50)).to_csv("a.csv")
    told = cli(
        "restore",
        "a.csv",
        "-o",
        "b.csv",
        "--denoise",
        "--fast",
        "--std",
        "std.csv",
        "--report",
        "a.html",
    )
    assert "a list in no spatial order" in told.out
    assert "1 spectra are empty" in told.err
    restored, truth = (
        np.delete(own, 7, 0) for own in (pd.read_csv("b.csv", index_col=0).to_numpy(), truth)
    )
    assert psnr(restored, truth) > 34.4  # the best truncated SVD gives 34.7
    assert_allclose(restored.sum(axis=1), truth.sum(axis=1), 0.06)
    assert pd.read_csv("std.csv").shape == (400, 50)


def test_a_line_scan_keeps_its_shape_and_labels(pines, rng):
    scan = xr.DataArray(pines[60, :, 5:105:2].T, dims=("energy", "x"))
    known = rng.random(scan.shape) < 0.5
    known[:, 30] = False
    result = ldmm.restore(scan, known, fast=True)
    assert_array_equal(result.filled, ~known)
    assert psnr(result.cube, scan.values) > 38
    assert result.to_xarray()["noise"].dims == ("energy",)
    assert result.components(2).maps.shape == (145, 2)
    assert_array_equal(ldmm.restore(scan.values, known, band_axis=0, fast=True).cube, result.cube)


@pytest.fixture
def stack(small):
    dates = np.stack([small * gain + shift for gain, shift in ((1, 0), (0.8, 0.3), (0.6, 0.6))])
    return xr.DataArray(dates, dims=("time", "y", "x", "band")).transpose("band", "time", ...)


def test_clouds_are_filled_from_the_other_dates(stack):
    clear = xr.ones_like(stack.isel(band=0), bool)
    clear[0, 5:20, 5:20] = clear[2, 12:30, 10:25] = False
    result = ldmm.restore(stack, clear, fast=True)
    assert np.abs(result.cube - stack).max() < 0.02
    assert result.to_xarray()["noise"].dims == ("time", "band")
    assert_array_equal(result.filled, ~clear.broadcast_like(stack))


def test_an_empty_date_is_treated_as_empty_bands_are(stack):
    holed = stack.copy()
    holed[:, 1] = holed[-1, 0] = np.nan
    with pytest.warns(ldmm.LdmmWarning, match=r"date 1 \(bands 12\), date 2\. They stay"):
        assert np.isnan(ldmm.restore(holed, method="apg").cube[:, 1]).all()
    with pytest.warns(ldmm.LdmmWarning, match="interpolated"):
        filled = ldmm.restore(holed, method="apg", fill_bands=True).cube
    assert_allclose(filled[:-1, 1], stack[:-1, 1], atol=1e-6)
    assert_array_equal(filled[-1, 0], stack[-2, 0])  # and nothing of the next date's first band


def test_nothing_is_smoothed_across_a_seam(small, rng):
    cube = np.dstack([0 * small, 1 + 0 * small]).astype("f4")
    assert not blur_cube(cube, 1, 1, (12,))[..., :12].any()
    assert blur_cube(cube, 1, 1)[..., :12].any()

    def first_date(level, seams):
        values = np.dstack([small, level * small]).astype("f4")
        grid = Grid.of(Window.at(values, np.random.default_rng(0).random(values.shape) < 0.01))
        start = Subspace(values.mean(axis=(0, 1)), np.ones((24, 1)) * 0.1, np.full(24, 0.01))
        moments = Moments.empty(len(grid.counts), 1)
        moments.patches[:] = moments.second[:] = 1
        return start.m_step(start.band_sums(grid, moments), True, False, seams)[0].mean[:12]

    change = {
        seams: np.abs(first_date(1, seams) - first_date(-3, seams))[-1] for seams in ((), (12,))
    }
    assert change[12,] < change[()] / 3


def test_a_pixel_that_is_noisy_on_one_date_is_restored_from_the_other(pines, rng):
    truth = np.stack([pines[40:72, 30:66, 10:135:5]] * 2)
    stds = np.full(truth.shape, 0.005)
    stds[0, ::4, ::5] = stds[1, 2::4, 2::5] = 0.3
    result = ldmm.restore(rng.normal(truth, stds), band_axis=3, noise=stds, denoise=True)
    assert np.std((result.cube - truth)[stds > 0.1]) < 0.015
