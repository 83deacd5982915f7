"""Borders and damage."""

import numpy as np
import pytest

from ldmm.engine.footprint import border
from ldmm.experiment.damage import MASKS, damage


def outlines():
    y, x = np.mgrid[:80, :80]
    return {
        "rotated": abs(y - 40) + abs(x - 40) > 45,
        "sheared": (x < y // 4) | (x > 60 + y // 4),
        "one corner": x + y < 25,
        "frame": (np.minimum(x, y) < 3) | (np.maximum(x, y) > 76),
    }


@pytest.mark.parametrize("outline", outlines())
def test_border_is_told_from_the_damage_inside(outline):
    outside = outlines()[outline]
    present = ~outside
    present[30:45, 30:45] = present[50] = present[:, 52] = False
    found = border(present)
    assert np.count_nonzero(found != outside) <= 6
    assert not found[20:60, 22:58].any()


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("rate", [0.02, 0.2, 0.5, 0.8, 0.95])
def test_damage_is_not_taken_for_a_border(mask, rate):
    if mask == "blocks" and rate < 0.8:
        rate = 0.8
    for seed in range(10):
        present = damage(np.zeros((60, 70, 20)), mask, rate, 0, seed)[1].any(axis=2)
        assert not border(present).any()
