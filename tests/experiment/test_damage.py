"""The kinds of damage."""

import numpy as np
import pytest

from ldmm.experiment.damage import MASKS, damage


@pytest.mark.parametrize("mask", MASKS)
def test_masks_keep_their_share(mask):
    values, observed = damage(np.zeros((80, 90, 50)), mask, 0.7, 0.1, 0)
    assert observed.mean() == pytest.approx(0.7, abs=0.03)
    assert values.std() == pytest.approx(0.1, rel=0.02)
    constant = {axis for axis in range(3) if not np.diff(observed, axis=axis).any()}
    assert constant == {"random": set(), "columns": {0}, "lines": {1, 2}, "bands": {1}}.get(
        mask, {2}
    )
