import numpy as np
import pytest

import ldmm
from benchmarks import synthetic
from benchmarks.synthetic import psnr_on
from ldmm.engine.scaling import Scaling
from ldmm.engine.scene import Scene
from ldmm.engine.survey import survey
from ldmm.engine.units import common_units
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr


def units_of(cube):
    bands = np.arange(cube.shape[2])
    return common_units(cube.ravel(), np.resize(bands, cube.size), bands, len(bands))


def test_real_scenes_noise_and_counts_are_left_in_their_own_unit(pines, rng):
    scene = pines[::5, ::5]
    uneven = scene + rng.normal(0, rng.uniform(0.01, 0.1, 200), scene.shape)
    for cube in (scene, uneven, rng.poisson(scene * (np.arange(200) % 9 == 0) * 5 + 0.02)):
        zeros, units = units_of(cube)
        assert not zeros.any()
        assert (units == 1).all()


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.slow
def test_units_cost_almost_nothing(pines, rng):
    truth = pines[:40, :40, 8:98:3]
    values, observed = damage(truth, "random", 0.15, 0, 0)
    plain, thermal = psnr(ldmm.restore(values, observed).cube, truth), np.arange(30) == 29
    for factors, zeros in (
        (10 ** rng.uniform(-2, 2, 30), 0),
        (np.geomspace(0.01, 100, 30), 0),
        (np.where(np.arange(30) < 12, 1, 1e4), 0),
        (np.where(thermal, 60, 1), 280 * thermal),
    ):
        result = ldmm.restore(values * factors + zeros, observed)
        assert psnr((result.cube - zeros) / factors, truth) > plain - 0.25
        covered = np.abs(result.cube - zeros - truth * factors) <= 1.645 * result.std
        assert 0.85 < covered[~observed].mean() < 0.95


@pytest.mark.parametrize("noise", [0, 1e-4, 0.002])
@pytest.mark.parametrize("scene", ["Moving lines", "36 minerals", "Small sources"])
def test_sharp_lines_beside_empty_bands_are_in_one_unit(rng, scene, noise):
    cube = synthetic.SCENES[scene](rng, (40, 40, 200))
    assert (units_of(cube + rng.normal(0, noise, cube.shape))[1] == 1).all()


def test_the_tails_of_a_line_do_not_make_it_wild():
    offsets = np.indices((30, 30, 60)) - 15
    cube = np.exp(-np.sum(offsets**2, axis=0) / 4)  # falls to 1e-260
    scene = Scene(cube.shape, lambda *box: (cube[box], np.ones(cube.shape, bool)[box]))
    assert Scaling.of(survey(scene), scene, False, True, True).scales.min() > 1e-3


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_the_estimate_of_a_steep_spectrum_is_in_the_cubes_own_unit(pines):
    truth = pines[:40, :40, 8:98:3] * np.geomspace(1, 1e-3, 30)
    values, observed = damage(truth, "random", 0.3, 0, 0)
    result = ldmm.restore(values, observed)
    true = psnr_on(~observed, result.cube, truth) + 20 * np.log10(np.ptp(truth))
    assert result.estimated_psnr == pytest.approx(true, abs=2)
