"""Crops and dropped bands."""

import pytest

import ldmm
from benchmarks.scenes import SDA_BAD_BANDS
from ldmm.experiment.scenes import datasets


def test_crops():
    assert datasets.crop_box("a", (610, 145, 9), {"size": [200, 200]}) == (
        slice(205, 405),
        slice(0, 145),
    )
    with pytest.raises(ldmm.LdmmError, match="leaves it"):
        datasets.crop_box("a", (610, 145, 9), {"size": [200, 200], "origin": [500, 0]})
    assert len(datasets.dropped_bands("a", SDA_BAD_BANDS, 224)) == 224 - 189
