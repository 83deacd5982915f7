"""Borders and damage."""

import numpy as np
import pytest

import ldmm
from ldmm.engine.footprint import border
from ldmm.experiment.trials.damage import MASKS, damage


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


@pytest.mark.parametrize("phase", [0, 3, 9, 25])
def test_scan_gaps_are_no_border_even_where_they_meet_one(phase):
    y, x = np.mgrid[:160, :200]
    gaps, outside = (y - 0.2 * x + phase) % 32 < 14 - x / 25, x < 50 - y / 4
    assert not border(~gaps).any()
    found = border(~gaps & ~outside)
    assert not found[(x > 56 - y / 4) & (abs(y - 80) < 66)].any()  # clear of the top and bottom
    assert found[x < 44 - y / 4].all()


@pytest.mark.parametrize("seed", range(5))
def test_a_corner_of_a_sparse_scan(seed):
    present, (y, x) = np.random.default_rng(seed).random((100, 100)) < 0.2, np.mgrid[:100, :100]
    assert not border(present & ((y > 24) | (x < 75))).any()
    assert border(present & (x + y > 50))[:20, :20].all()


def test_a_thin_border_stays_and_a_dead_edge_line_does_not():
    y, x = np.mgrid[:30, :40]
    wedges = (x < y // 10) | (y < 2 - x // 12)
    assert np.array_equal(border(~wedges), wedges)
    for dead in (x == 0, (x == 0) | (y == 29), (x < 2) & (y < 20)):
        assert not border(~dead).any()


def test_a_real_thin_border(real_file):
    present = ldmm.read(real_file("crism_subsampled.tif")).observed.any(axis=2)
    assert np.array_equal(border(present), ~present)


def test_real_scan_gaps(real_file):
    assert not border(np.load(real_file("landsat7_gaps.npz"))["cube"].any(axis=2)).any()
