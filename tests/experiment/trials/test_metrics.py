"""The scores."""

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from ldmm.experiment.trials import metrics
from ldmm.experiment.trials.damage import damage


def test_metrics_match_scikit_image(small):
    noisy, observed = damage(small, "random", 0.5, 0.05, 0)
    found = metrics.scores(noisy, small, observed, np.full_like(small, 0.05))
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(small, noisy, data_range=1))
    assert found["ssim"] == pytest.approx(
        structural_similarity(small, noisy, data_range=1, channel_axis=2), abs=1e-5
    )
    assert found["coverage"] == pytest.approx(0.9, abs=0.02)
    assert metrics.spectral_angle(np.array([[[1.0, 1]]]), np.array([[[2.0, 0]]])) == pytest.approx(
        45
    )


def test_ergas_weighs_each_band_by_its_mean():
    truth = np.tile([0.5, 0.1, 0], (2, 2, 1))
    assert metrics.ergas(truth + 0.01, truth) == pytest.approx(
        100 * np.sqrt((0.02**2 + 0.1**2) / 2)
    )


def test_a_spectrum_of_zeros_is_no_free_pass():
    truth = np.ones((1, 2, 3))
    assert metrics.spectral_angle(truth * [[[1], [0]]], truth) == pytest.approx(45, abs=1e-5)


def test_scaling_by_band():
    cube = np.array([[[-30000, 7, 2], [30000, 7, 4], [0, 7, 2]]], "i2")
    assert metrics.scaled_by_band(cube).tolist() == [[[0, 0, 0], [1, 0, 1], [0.5, 0, 0]]]
