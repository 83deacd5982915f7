"""What `ldmm.restore` promises of any input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.experiment.trials.damage import damage
from ldmm.methods import METHODS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_method = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("dtype", "returned"),
    [
        ("u1", "f4"),
        (">i2", "f4"),
        ("i4", "f8"),
        ("u8", "f8"),
        ("f2", "f4"),
        ("f4", "f4"),
        (">f8", "f8"),
    ],
)
def test_any_type_and_order(small, known, dtype, returned, order):
    whole = np.rint(255 * small)
    cube = np.array(whole, dtype, order=order)
    cube.flags.writeable = known.flags.writeable = False
    result = ldmm.restore(cube, known, method="apg")
    assert result.cube.dtype == returned
    assert_array_equal(result.cube[known], cube[known])
    assert_array_equal(result.filled, ~known)
    assert_allclose(result.cube, ldmm.restore(whole, known, method="apg").cube, rtol=1e-5)


@every_method
def test_values_under_the_mask_have_no_effect(small, known, method):
    expected = ldmm.restore(small, known, method=method).cube
    for cube, mask in [
        (np.where(known, small, 1e30), known),
        (np.where(known, small, np.nan), None),
        (np.where(known, small, -np.inf)[::-1].copy()[::-1], None),
        (np.ma.array(small, mask=~known), None),
        (ldmm.Cube(np.where(known, small, -9999), nodata=-9999), None),
        (ldmm.Cube(small, known.astype(int)), None),
    ]:
        assert_array_equal(ldmm.restore(cube, mask, method=method).cube, expected)


@every_method
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, -3e12), (1, -1e6)])
def test_scale_and_offset(small, known, method, scale, offset):
    small = small.astype(float)
    moved = ldmm.restore(small * scale + offset, known, method=method).cube
    difference = (moved - offset) / scale - ldmm.restore(small, known, method=method).cube
    assert np.sqrt(np.mean(difference**2)) < 1e-3


@every_method
def test_threads_do_not_change_the_result(pines, method):
    values, observed = damage(pines[:64, :60, ::12], "random", 0.3, 0, 0)
    one, three = (ldmm.restore(values, observed, method=method, threads=n).cube for n in (1, 3))
    assert_array_equal(one, three)


@every_method
@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@given(
    shape=st.tuples(*[st.sampled_from([1, 2, 3, 9, 30])] * 3),
    rate=st.sampled_from([0, 0.05, 0.5, 1]),
    content=st.sampled_from(["noise", "flat", "rank one", "binary"]),
    denoise=st.booleans(),
)
def test_degenerate_cubes_give_a_finite_result(method, shape, rate, content, denoise):
    rng = np.random.default_rng(0)
    cube = {
        "noise": rng.normal(size=shape),
        "flat": np.full(shape, 7.0),
        "rank one": rng.random((*shape[:2], 1)) * rng.random(shape[2]),
        "binary": rng.random(shape) < 0.1,
    }[content]
    observed = rng.random(shape) < rate
    observed[-1, -1, -1] = True
    result = ldmm.restore(
        cube, observed, method=method, denoise=denoise, fill_bands=True, fill_border=True
    )
    spread = np.ptp(cube[observed].astype(float))
    assert np.abs(result.cube - cube[observed].mean()).max() <= 10 * spread + 1e-6
    assert result.std is None or np.isfinite(result.std[..., observed.any(axis=(0, 1))]).all()


def test_constant_bands_stay_constant(small, known):
    small[..., 4] = 0.25
    result = ldmm.restore(small, known)
    assert np.all(result.cube[..., 4] == 0.25)
    assert not result.std[..., 4].any()


def test_nothing_missing(small):
    with pytest.warns(ldmm.LdmmWarning, match="No voxel is missing"):
        assert_array_equal(ldmm.restore(small).cube, small)


def test_denoising_a_complete_cube(pines):
    truth = pines[:40, :40, :60]
    noisy, _ = damage(truth, "random", 1, 0.05, 0)
    assert np.std(ldmm.restore(noisy, denoise=True).cube - truth) < 0.022


def test_empty_bands_stay_missing_unless_asked(small, known):
    known[..., [0, 5]] = False
    with pytest.warns(ldmm.LdmmWarning, match="1, 6. They stay missing"):
        left = ldmm.restore(small, known).cube
    assert_array_equal(np.isnan(left).all(axis=(0, 1)), ~known.any(axis=(0, 1)))
    cube = ldmm.Cube(small, known, wavelengths=[0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13])
    with pytest.warns(ldmm.LdmmWarning, match="interpolated"):
        filled = ldmm.restore(cube, fill_bands=True).cube
    assert_allclose(filled[..., 5], 0.75 * filled[..., 4] + 0.25 * filled[..., 6], atol=1e-6)
    assert_allclose(filled[..., 0], filled[..., 1])


def test_progress_rises_to_one(small, known):
    seen = []
    ldmm.restore(small, known, progress=seen.append)
    assert seen == sorted(seen)
    assert len(seen) > 10
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cube": np.ones((4, 4))}, r"shape \(4, 4\)"),
        ({"cube": np.ones((4, 0, 4))}, "none of them zero"),
        ({"cube": np.ones((4, 4, 4), complex)}, "complex128"),
        ({"cube": "scene.hdr"}, "ldmm.read"),
        ({"cube": np.full((4, 4, 4), np.nan)}, "No voxel is observed"),
        ({"observed": np.ones((3, 3), bool)}, r"\(3, 3\) but the cube has \(32, 28, 12\)"),
        ({"observed": np.full((32, 28), 0.5)}, "other values than 0 and 1"),
        ({"method": "magic"}, "Choose from apg"),
        ({"seed": -1}, "seed is -1"),
        ({"threads": 0}, "threads is 0"),
        ({"patch_size": 2}, "patchgmm takes no patch_size"),
        ({"method": "ldmm2", "patch_size": (0, 1)}, "patch_size is 0"),
        ({"method": "ldmm2", "fidelity": -1}, "fidelity is -1"),
        ({"method": "ldmm2", "start": np.ones((2, 2, 2))}, "start has shape"),
        ({"method": "ldmm2", "start": np.full((32, 28, 12), np.nan)}, "start has NaN"),
    ],
)
def test_bad_arguments(small, arguments, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        ldmm.restore(**{"cube": small} | arguments)


def test_one_varied_band_far_from_many_constant_ones(small, known):
    cube = np.zeros((32, 28, 200)) + np.arange(200)
    cube[..., 0] = 1e6 + (small[..., 0] > np.median(small[..., 0]))
    result = ldmm.restore(cube, np.dstack([known[..., :1], np.ones((32, 28, 199), bool)]))
    assert np.abs(result.cube - cube).mean() < 0.01
