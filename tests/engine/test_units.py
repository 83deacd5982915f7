import numpy as np
import pytest

import ldmm
from ldmm.engine.units import common_units
from ldmm.experiment.damage import damage
from ldmm.experiment.metrics import psnr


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
