"""The kinds of damage."""

import numpy as np
import pytest

import ldmm
from ldmm.experiment.trials.damage import MASKS, damage


@pytest.mark.parametrize("mask", MASKS)
def test_masks_keep_their_share(mask):
    values, observed = damage(np.zeros((80, 90, 50)), mask, 0.7, 0.1, 0)
    assert observed.mean() == pytest.approx(0.7, abs=0.03)
    assert values.std() == pytest.approx(0.1, rel=0.02)
    constant = {axis for axis in range(3) if not np.diff(observed, axis=axis).any()}
    assert constant == {"random": set(), "columns": {0}, "lines": {1, 2}, "bands": {1}}.get(
        mask, {2}
    )


@pytest.mark.parametrize("rate", [0.02, 0.05, 0.12, 0.2])
def test_blocks_reach_rates_below_the_edges_share(rate):
    assert damage(np.zeros((30, 30, 2)), "Blocks", rate, 0, 0)[1].mean() == pytest.approx(rate, 0.1)


def test_a_mask_that_cannot_make_up_its_rate_says_so():
    with pytest.warns(ldmm.LdmmWarning, match="keeps 12.5% of the voxels, not 5.0%"):
        damage(np.zeros((8, 30, 2)), "lines", 0.05, 0, 0)
