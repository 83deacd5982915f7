"""Cubes of many components, sharp lines and empty bands: never far off, and truly judged."""

import numpy as np
import pytest

import ldmm
from benchmarks import synthetic
from benchmarks.synthetic import psnr_on
from ldmm.compute import wiener
from ldmm.compute.basis import Basis
from ldmm.compute.windows import Training, Window
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import coverage, psnr, unit_scaled
from ldmm.instrument.faults import Search
from ldmm.instrument.model import Instrument
from ldmm.methods.base import Run
from ldmm.methods.patchgmm import learn_with
from ldmm.methods.patchgmm.prior import images

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::ldmm.LdmmWarning")
_FLAT = "Without any noise, a few sparse samples of flat ground pass for faults."


@pytest.mark.parametrize("seed", range(12))
def test_any_small_cube_is_finite_in_range_and_no_worse_than_a_blur(seed):
    rng = np.random.default_rng(seed)
    shape = *rng.integers(14, 30, 2), rng.integers(20, 70)
    rank, width = int(2 ** rng.uniform(0, 5.5)), 2 ** rng.uniform(0, 3)
    noise, rate = [0, 1e-4, 0.01, 0.1][seed % 4], [0.1, 0.4, 0.9][seed % 3]
    shares = synthetic.fields(rng, shape, rank, rng.uniform(1, 4)).clip(0) ** 2
    truth = unit_scaled(shares @ synthetic.lines(rng, rank, shape[2], width))
    values, observed = damage(truth, "random", rate, noise, seed)
    unit, zero, denoise = 10 ** rng.uniform(-9, 9), rng.choice([0, 3, -100]), noise > 1e-3

    result = ldmm.restore((values.astype(float) + zero) * unit, observed, denoise=denoise)
    cube = result.cube / unit - zero
    assert np.isfinite(result.std).all()
    assert values[observed].min() - 0.3 < cube.min() <= cube.max() < values[observed].max() + 0.5
    assert psnr(cube, truth) > synthetic.blurred(values, observed, truth, denoise)


@pytest.mark.parametrize(
    ("scene", "rate", "noise"),
    [
        ("36 minerals", 1, 0.01),
        ("36 minerals", 0.3, 0.02),
        ("Moving lines", 0.25, 0),
        ("Small sources", 0.2, 0),
        ("Very smooth", 1, 0.01),
    ],
)
@pytest.mark.slow
def test_it_leads_the_plain_methods_and_knows_its_error(rng, scene, rate, noise):
    truth = synthetic.SCENES[scene](rng, (48, 48, 100))
    values, observed = damage(truth, "random", rate, noise, 0)
    result = ldmm.restore(values, observed, denoise=noise > 0)
    plain = synthetic.blurred(values, observed, truth, noise > 0)
    plain = max(plain, synthetic.truncated(values, truth)) if rate == 1 else plain
    assert psnr(result.cube, truth) > plain + 2
    judged = observed if rate == 1 else ~observed
    assert -6 < result.estimated_psnr - psnr_on(judged, result.cube, truth) < 3
    assert coverage(result.cube, result.std, truth, judged) > 0.8
    assert result.flagged.mean() < (1e-4 if noise else 4e-4), _FLAT
    assert result.converged


@pytest.mark.slow
def test_a_rank_of_128_and_its_noise_are_found(rng):
    truth = synthetic.mixture(rng, (44, 44, 260), width=1)
    window = Window.at(*damage(truth, "random", 1, 0.005, 0))
    model = learn_with(Training.whole(window), Run(denoise=True))
    assert model.findings.rank == pytest.approx(128, abs=2)
    assert np.median(model.findings.noise) == pytest.approx(0.005, rel=0.1)
    assert psnr(model.restore(window).cube, truth) > synthetic.truncated(window.values, truth) - 0.2


@pytest.mark.parametrize(("bands", "rank"), [(60, 7), (500, 50)])
def test_the_basis_has_the_components_above_the_noise(rng, bands, rank):
    axes = np.linalg.qr(rng.normal(size=(bands, rank)))[0]
    rows = 2 * rng.normal(size=(1500, rank)) @ axes.T + rng.normal(size=(1500, bands))
    assert Basis.of(rows.astype("f4")).rank == rank


@pytest.mark.parametrize("rank", [3, 70])  # a block's shorter side is its pixels, or the rank
@pytest.mark.parametrize("prior", [wiener.stationary, images.locally_low_rank])
def test_an_image_prior_removes_noise_and_knows_what_is_left(rng, prior, rank):
    truth = 3 * synthetic.fields(rng, (37, 41), 1, 4) * rng.normal(size=rank)
    means, variance = prior((truth + rng.normal(size=truth.shape)).astype("f4"))
    error = np.mean((means - truth) ** 2)
    assert error < 0.35
    assert 0.4 < variance.mean() / error < 2.5


@pytest.mark.parametrize(
    ("seed", "rate", "noise"),
    [(0, 1, 0.01), (2, 1, 0.01), pytest.param(0, 0.1, 0, marks=pytest.mark.xfail(reason=_FLAT))],
)
@pytest.mark.slow
def test_minerals_outside_the_subspace_are_no_stripes(seed, rate, noise):
    truth = synthetic.minerals(np.random.default_rng(seed), synthetic.SHAPE)
    values, observed = damage(truth, "random", rate, noise, seed)
    scaled = (values - values[observed].min()) / np.ptp(values[observed]) * observed
    training = Training.whole(Window.at(scaled.astype("f4"), observed))
    assert not Instrument.learn(training, Search(denoise=noise > 0))[0].striped_bands
