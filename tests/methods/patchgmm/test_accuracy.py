"""The default method's accuracy, error bars and quality estimate, on real data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import ldmm
from ldmm.compute.windows import Training, Window
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr, scores, unit_scaled
from ldmm.instrument.faults import Search
from ldmm.instrument.model import Instrument
from ldmm.methods import baselines
from ldmm.methods.base import Run
from ldmm.methods.patchgmm import learn_with
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.prior.smoothing import smooth_along_bands
from ldmm.methods.patchgmm.regime import FULL


def trial(truth, mask, rate, noise=0):
    values, observed = damage(truth, mask, rate, noise, 0)
    result = ldmm.restore(values, observed, denoise=noise > 0)
    return result, scores(result.cube, truth, observed, result.std), observed


def test_clean_indian_pines(pines):
    result, found, observed = trial(pines, "random", 0.05)
    assert found["psnr"] > 38.55
    assert 0.85 < found["coverage"] < 0.95
    assert result.estimated_psnr == pytest.approx(found["missing_psnr"], abs=1)
    assert not result.std[observed].any()
    std, error = result.std[~observed], np.abs(result.cube - pines)[~observed]
    assert error[std > np.median(std)].mean() > 3 * error[std < np.median(std)].mean()


@pytest.mark.slow
def test_noisy_indian_pines(pines):
    _, found, _ = trial(pines, "random", 0.1, 0.05)
    assert found["psnr"] > 36.15
    assert 0.85 < found["coverage"] < 0.95


@pytest.mark.parametrize(
    ("mask", "rate", "lead"),
    [
        ("random", 0.01, 3),
        ("random", 0.5, 3),
        ("random", 0.99, 2.5),
        ("columns", 0.8, 3),
        ("lines", 0.8, 0.5),
        ("pixels", 0.2, 0.5),
        ("blocks", 0.9, 0),
        ("bands", 0.9, 3),
    ],
)
@pytest.mark.slow
def test_each_kind_of_damage_beats_interpolation(pines, mask, rate, lead):
    truth = pines[:70, :70, ::4]
    _, found, observed = trial(truth, mask, rate)
    rivals = [
        psnr(baselines.solve(name, truth, observed, Run()).cube, truth)
        for name in ("spectral", "biharmonic")
    ]
    assert found["psnr"] > max(rivals) + lead
    assert 0.75 < found["coverage"] < 0.98


@pytest.mark.parametrize("bands", [3, 420])
@pytest.mark.slow
def test_few_and_many_bands(pines, bands):
    places = np.linspace(10, 190, bands)
    below, share = places.astype(int), (places % 1).astype("f4")
    truth = pines[:32, :32, below] * (1 - share) + pines[:32, :32, below + 1] * share
    _, found, observed = trial(truth, "random", 0.3)
    assert found["psnr"] > psnr(baselines.solve("biharmonic", truth, observed, Run()).cube, truth)


def test_rank_and_noise_come_from_the_data(pines):
    rng = np.random.default_rng(0)
    truth = pines[:60, :60, [10, 50, 120]] @ rng.normal(size=(3, 60)).cumsum(axis=1) / 5
    values, observed = damage(truth, "random", 0.3, 0.05, 0)
    found = learn_with(
        Training.whole(Window.at(values * observed, observed)), Run(denoise=True)
    ).findings
    assert 3 <= found.rank <= 6
    assert found.noise.mean() == pytest.approx(0.05, rel=0.05)


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_a_small_scene_with_few_bands_does_not_learn_its_noise_by_heart(pines, rng):
    truth = ndimage.gaussian_filter1d(pines[:50, :40], 4)[..., ::16]
    result = ldmm.restore(truth + rng.normal(0, 0.02, truth.shape), denoise=True)
    assert result.noise.mean() == pytest.approx(0.02, rel=0.1)
    assert psnr(result.cube, truth) > 41.5


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_the_estimate_of_a_denoised_cube_is_not_flattered_by_the_noises_range(pines, rng):
    truth = unit_scaled(ndimage.gaussian_filter1d(pines[:70, :70], 2)[..., ::4])
    result = ldmm.restore(truth + rng.normal(0, 0.1, truth.shape), denoise=True)
    assert result.estimated_psnr == pytest.approx(psnr(result.cube, truth), abs=1.5)


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.slow
def test_similar_patches_help_where_a_pattern_repeats(rng):
    cells = rng.random((6, 6, 3)) @ rng.random((3, 20)) / 3
    truth = np.tile(cells, (9, 9, 1)).astype("f4")
    truth[27:] = truth[27:, :, ::-1]
    window = Window.at(*damage(truth, "random", 0.6, 0.15, 0))
    given = Training.whole(window), Run(denoise=True)
    efforts = FULL, replace(FULL, passes=0)
    full, without = (learn_with(*given, effort).restore(window) for effort in efforts)
    assert psnr(full.cube, truth) > psnr(without.cube, truth) + 0.7


def test_a_model_holds_nothing_of_the_cube_that_it_was_learnt_from(small):
    first, second = (damage(small, "spikes", 1, 0.01, seed) for seed in (0, 1))
    instrument, sample = Instrument.learn(Training.whole(Window.at(*first)), Search(denoise=True))
    flags, sizes = instrument.examine(Window.at(*second)).flags, np.abs(second[0] - small)
    assert np.mean(flags[sizes > 0.2] > 0) > 0.95
    assert np.mean(flags[(sizes < 0.05) & (np.abs(first[0] - small) > 0.2)] > 0) < 0.05
    model = learn_with(Training.whole(sample), Run(denoise=True))
    assert model.restore(Window.at(second[0][:9], second[1][:9])).cube.shape == (9, 28, 12)


def test_a_pixel_that_fits_no_spectrum_is_not_extrapolated(pines):
    truth = ndimage.gaussian_filter1d(pines[:40, :40, 10:100], 2)
    values, observed = damage(truth, "random", 0.1, 0, 0)
    model = learn_with(Training.whole(Window.at(values * observed, observed)), Run())
    observed[20, 20] = np.isin(np.arange(90), (4, 6, 50, 52))
    values[20, 20, [4, 6, 50, 52]] = truth[20, 20, [4, 6, 50, 52]] + [0.2, -0.2, -0.2, 0.2]
    grid, patches = Grid.of(Window.at(values * observed, observed)), model.patches
    off = replace(patches.regime, effort=replace(FULL, discounts_misfits=False))
    guarded, unguarded = (
        np.std(own.draft(grid).spectra[820] - truth[20, 20])
        for own in (patches, replace(patches, regime=off))
    )
    assert guarded < 0.1 < unguarded


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_the_fast_setting_gives_up_little(pines):
    truth = pines[:60, :60, ::2]
    values, observed = damage(truth, "random", 0.1, 0, 0)
    full, fast = (psnr(ldmm.restore(values, observed, fast=f).cube, truth) for f in (False, True))
    assert 0 < abs(full - fast) < 0.6
    with pytest.raises(ldmm.LdmmError, match="True or False"):
        ldmm.restore(values, observed, fast="no")
    with pytest.raises(ldmm.LdmmError, match=r"apg takes no fast.*use patchgmm"):
        ldmm.restore(values, observed, method="apg", fast=True)


def test_smoothing_removes_noise_and_keeps_a_step():
    bands = np.arange(120)
    truth = np.c_[np.sin(bands / 15), np.cos(bands / 20), bands / 120] + (bands > 60)[:, None]
    noisy = truth + 0.05 * np.random.default_rng(0).normal(size=truth.shape)
    error = smooth_along_bands(noisy, np.full(120, 400.0)) - truth
    assert error.std() < 0.03
    assert np.abs(error[59:63]).max() < 0.2


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.parametrize("rate", [0.02, 0.05, 0.2])
def test_a_tiny_scene_with_few_samples_in_each_band(pines, rate):
    truth = pines[20:40, 20:34]
    values, observed = damage(truth, "random", rate, 0, 0)
    ours, apg = (
        ldmm.restore(values, observed, method=m, fill_bands=True).cube for m in ("patchgmm", "apg")
    )
    assert psnr(ours, truth) > psnr(apg, truth)


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.parametrize("shape", [(7, 2, 450), (7, 7, 450)])
def test_a_few_pixels_with_many_bands_stay_within_their_range(rng, shape):
    counts, observed = rng.poisson(0.3, shape), rng.random(shape) < 0.4
    cube = ldmm.restore(counts, observed, denoise=True, fill_bands=True).cube
    assert np.abs(cube).max() <= counts.max()


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.9])
@pytest.mark.slow
def test_error_bars_in_a_hole_amid_other_damage(pines, rate):
    truth = pines[:60, :60, ::2]
    _, observed = damage(truth, "random", rate, 0, 0)
    observed[20:30, 10:22] = observed[:, 40] = False
    result, hole = ldmm.restore(truth, observed, fast=True), ~observed.any(axis=2)
    ratio = np.sqrt(np.mean(result.std[hole] ** 2) / np.mean((result.cube - truth)[hole] ** 2))
    assert 0.5 < ratio < 2
