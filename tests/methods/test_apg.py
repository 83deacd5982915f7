"""APG against a plain SVD."""

import numpy as np
from numpy.testing import assert_allclose

from ldmm.compute.samples import Samples
from ldmm.compute.simd import LANES
from ldmm.methods import apg
from ldmm.methods.patchgmm.prior.subspace import in_lanes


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
