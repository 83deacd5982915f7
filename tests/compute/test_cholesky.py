"""Each kind of CPU has its own block of dot products, and any CPU can test both."""

import numba
import pytest
from numpy.testing import assert_allclose

from ldmm.compute import cholesky
from ldmm.compute.simd import LANES, as_lanes, zeros


@pytest.mark.parametrize("dots", [cholesky._dots_at_once, cholesky._dots_by_quarters])
def test_a_block_of_dot_products(rng, dots):
    @numba.njit(_nrt=False)  # as every kernel is: a view of lanes holds no reference
    def block(left, right, out):
        sums = dots(as_lanes(left), 1, as_lanes(right), 2, 3, 8)
        for a in range(4):
            for b in range(4):
                as_lanes(out)[a, b] = sums[a][b]

    (left, right), out = rng.random((2, 6, 9, LANES), "f4"), zeros(4, 4)
    block(left, right, out)
    assert_allclose(out, (left[1:5, None, 3:8] * right[2:6, 3:8]).sum(axis=2), rtol=1e-5)
