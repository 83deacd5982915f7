import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from ldmm.compute.blur import blur, gaussian_taps


@pytest.mark.parametrize(("width", "step"), [(0, 1), (0.7, 1), (2, 2), (8, 6)])
def test_blur_is_scipys(rng, width, step):
    image = rng.normal(size=(13, 7, 16)).astype("f4")
    expected = ndimage.gaussian_filter(image, width, mode="constant", truncate=2.5, axes=(0, 1))
    assert_allclose(blur(image, gaussian_taps(width), step), expected[::step, ::step], atol=1e-5)
