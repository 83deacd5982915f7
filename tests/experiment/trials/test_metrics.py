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
