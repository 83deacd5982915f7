import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from ldmm.compute.blur import blur, blur_cube, gaussian_taps


@pytest.mark.parametrize(("width", "step"), [(0, 1), (0.7, 1), (2, 2), (8, 6)])
def test_blur_is_scipys(rng, width, step):
    image = rng.normal(size=(13, 7, 16)).astype("f4")
    expected = ndimage.gaussian_filter(image, width, mode="constant", truncate=2.5, axes=(0, 1))
    assert_allclose(blur(image, gaussian_taps(width), step), expected[::step, ::step], atol=1e-5)


@pytest.mark.parametrize("shape", [(19, 7, 11), (1, 2, 1)])
@pytest.mark.parametrize(("across", "along"), [(0.7, 1.2), (2, 0), (0, 0.6)])
def test_a_cube_is_blurred_along_each_axis(rng, shape, across, along):
    expected = cube = rng.normal(size=shape).astype("f4")
    for axis, width in enumerate((across, across, along)):
        expected = ndimage.correlate1d(expected, gaussian_taps(width), axis, mode="constant")
    assert_allclose(blur_cube(cube, across, along), expected, atol=1e-5)
