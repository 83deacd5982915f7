"""Conjugate gradients against a direct solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ldmm.compute.conjugate_gradients import conjugate_gradients


@pytest.mark.parametrize("by_row", [False, True])
def test_free_entries_are_solved_and_the_rest_stay(rng, by_row):
    root = rng.normal(size=(6, 20)).astype("f4")
    matrix, (rhs, start) = root @ root.T, rng.normal(size=(2, 3, 6)).astype("f4")
    free = np.array([[1] * 6, [0] * 6, [1, 0] * 3], bool)
    x = conjugate_gradients(lambda v: v @ matrix, lambda r: r * free, rhs, start, 30, by_row=by_row)
    assert_allclose((x @ matrix)[free], rhs[free], atol=1e-4)
    assert np.array_equal(x[~free], start[~free])
