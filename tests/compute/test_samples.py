import numpy as np
from numpy.testing import assert_array_equal

from ldmm.compute.samples import Samples


def test_samples_list_the_observed_voxels_in_order(rng):
    values, observed = rng.normal(size=(30, 9)).astype("f4"), rng.random((30, 9)) < 0.2
    samples = Samples.of(values.reshape(5, 6, 9), observed.reshape(5, 6, 9))
    assert_array_equal(samples.values, values[observed])
    assert_array_equal(samples.voxels(np.arange(observed.sum())), np.nonzero(observed))

    pixels = np.array([20, 3, 4, 29])
    owners, entries = samples.entries_of(pixels)
    assert_array_equal([owners, samples.bands[entries]], np.nonzero(observed[pixels]))
