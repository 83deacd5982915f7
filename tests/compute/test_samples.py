import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ldmm.compute.samples import Samples, add_by_band, reaches, take
from ldmm.compute.simd import kernel


def test_samples_list_the_observed_voxels_in_order(rng):
    values, observed = rng.normal(size=(30, 9)).astype("f4"), rng.random((30, 9)) < 0.2
    samples = Samples.of(values.reshape(5, 6, 9), observed.reshape(5, 6, 9))
    assert_array_equal(samples.values, values[observed])
    assert_array_equal(samples.voxels(np.arange(observed.sum())), np.nonzero(observed))

    pixels = np.array([20, 3, 4, 29])
    owners, entries = samples.entries_of(pixels)
    assert_array_equal([owners, samples.bands[entries]], np.nonzero(observed[pixels]))


@kernel
def _there_and_back(by_band, bands, own, sums):
    take(by_band, bands, own)
    add_by_band(own, bands, sums)
    return reaches(own[0, : len(bands)], 3.5)


@pytest.mark.parametrize("bands", [[0, 1, 2, 3, 4], [1, 3], []])
def test_a_pixel_takes_and_adds_to_the_columns_of_its_own_bands(bands):
    by_band, bands = -np.arange(10.0).reshape(2, 5), np.array(bands, "u4")
    own, sums = np.zeros((2, 5)), np.ones((2, 5))
    assert _there_and_back(by_band, bands, own, sums) == (4 in bands)
    assert_array_equal(own[:, : len(bands)], by_band[:, bands])
    assert_array_equal(sums, 1 + by_band * np.isin(range(5), bands))
