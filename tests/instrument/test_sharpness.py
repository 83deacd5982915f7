"""The one test: what has passed through optics is not sharp, and what was added afterwards is."""

import numpy as np
import pytest
from scipy import ndimage

from ldmm.instrument import sharpness

LINES = np.arange(90)


def is_sharp(profile, pattern=None):
    pattern = profile if pattern is None else pattern
    return bool(sharpness.across_lines(profile[:, None], pattern[:, None])[0])


@pytest.mark.parametrize("share", [0.03, 0.2, 1])
@pytest.mark.parametrize("seed", range(3))
def test_stripes_are_sharp_until_they_are_blurred(share, seed):
    rng = np.random.default_rng(seed)
    stripes = rng.normal(size=90) * ((rng.random(90) < share) | (LINES == 40))
    assert is_sharp(stripes)
    assert not is_sharp(ndimage.gaussian_filter1d(stripes, 0.6))


def test_a_sparse_fit_does_not_make_a_blurred_line_sharp():
    line = ndimage.gaussian_filter1d(1.0 * (LINES == 40), 0.6)
    assert not is_sharp(line, line * (LINES == 40))


@pytest.mark.parametrize(("period", "expected"), [(2, True), (3, False), (4, False), (4.1, False)])
def test_of_periodic_rows_only_alternate_ones_are_sharp(period, expected):
    assert is_sharp(1.0 * (LINES % period < period / 2)) == expected


def test_a_run_of_bands_is_sharp_but_a_line_and_noise_are_not(rng):
    run, line = 1.0 * (LINES // 20 == 2), np.exp(-0.5 * (LINES - 40.3) ** 2)
    spectra, is_smooth = np.array([run, line, rng.normal(size=90)]), np.ones(89, bool)
    found = [
        sharpness.along_bands(own, own, error, is_smooth)[0]
        for own, error in zip(spectra[:, None], (0, 0, 1), strict=True)
    ]
    assert found == [True, False, False]
    assert not sharpness.along_bands(spectra[:1], spectra[:1], 0, ~is_smooth)[0]


@pytest.mark.parametrize(("spill", "expected"), [(0, True), (0.4, False)])
def test_events_with_no_neighbour_are_judged_as_those_with_one(rng, spill, expected):
    errors = np.where(np.arange(100) < 20, 0.05, np.inf)
    ratios = sharpness.evidence(rng.normal(spill, 0.05, 100), errors, aliased=0.05)
    assert sharpness.are_faults(ratios).tolist() == [expected] * 100


def test_without_any_evidence_nothing_is_a_fault():
    assert not sharpness.are_faults(np.ones(50)).any()
