"""APG against a plain SVD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ldmm
from ldmm.compute.samples import Samples
from ldmm.compute.simd import LANES, in_lanes
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods import apg, uncapped_apg


def test_apg_step_thresholds_the_singular_values(rng):
    matrix, mask = rng.random((50, LANES)).astype("f4"), rng.random((50, LANES)) < 0.5
    basis = apg._orthonormal(rng.normal(size=(LANES, LANES)))
    x, earlier = (
        apg._Iterate(in_lanes(rng.random((50, 2))), in_lanes(rng.random((LANES, 2))), basis, 0.5)
        for _ in range(2)
    )
    ahead = 1.3 * x.scores @ x.loadings.T - 0.3 * earlier.scores @ earlier.loadings.T
    u, s, vt = np.linalg.svd(np.where(mask, matrix, ahead), full_matrices=False)
    step = apg._step(Samples.of(matrix, mask), x, earlier, 0.3, 3, 0)
    assert_allclose(step.scores @ step.loadings.T, u[:, :3] * (s[:3] - 0.5) @ vt[:3], atol=1e-3)


def test_uncapped_apg_is_the_plain_algorithm(rng):
    matrix = (rng.random((60, 20)) @ rng.random((20, 30)) ** 8).astype("f4")
    mask = rng.random(matrix.shape) < 0.7
    largest = np.linalg.norm(matrix * mask, 2)
    x, earlier, pace, last_pace = 0 * matrix, 0 * matrix, 1, 1
    for step in range(1, 101):
        ahead = x + (last_pace - 1) / pace * (x - earlier)
        u, s, vt = np.linalg.svd(np.where(mask, matrix, ahead), full_matrices=False)
        earlier, x = x, u * np.maximum(s - largest * max(0.7**step, 0.01), 0) @ vt
        last_pace, pace = pace, (1 + np.sqrt(1 + 4 * pace**2)) / 2
    assert np.linalg.matrix_rank(x, 1e-3) > apg.MAX_RANK
    assert_allclose(uncapped_apg.complete((matrix * mask)[None], mask[None])[0], x, atol=2e-3)


@pytest.mark.slow
def test_the_matched_settings_give_table_1_as_published(pines):
    sample = damage(pines, "random", 0.05, 0, 0)
    start = ldmm.restore(*sample, method="apg", truncate=False).cube
    assert psnr(start, pines) == pytest.approx(26.80, abs=1)
    for method, published in (("ldmm1", 32.09), ("ldmm2", 34.08)):
        cube = ldmm.restore(*sample, method=method, start=start, position=3).cube
        assert psnr(cube, pines) == pytest.approx(published, abs=0.3)
