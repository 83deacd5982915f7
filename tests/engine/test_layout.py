"""How cubes are cut."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ldmm.engine import layout
from ldmm.engine.memory import Budget
from ldmm.methods import METHODS


@given(
    st.tuples(st.integers(1, 3000), st.integers(1, 3000), st.integers(1, 600)),
    st.integers(0, 100),
    st.sampled_from([2e8, 1e9, math.inf]),
    st.sampled_from(list(METHODS.values())),
)
def test_tiles_cover_the_cube_once_and_fit(shape, hole, room, method):
    cut = layout.choose_layout(shape, method, hole, Budget(room))
    covered = np.zeros(shape[:2], "u1")
    for tile in cut.tiles:
        covered[tile.window][tile.core_in_window] += 1
    assert np.all(covered == 1)
    assert cut.peak_bytes(4, room) <= room


@given(st.integers(1, 900), st.integers(1, 900), st.integers(48, 200))
def test_the_crossing_tiles_meet_every_row_and_column(rows, columns, side):
    seen = np.zeros((rows, columns), bool)
    for tile in layout.Layout((rows, columns, 1), side, 8, 1, 1).crossing:
        seen[tile.core] = True
    assert seen.any(axis=0).all()
    assert seen.any(axis=1).all()
    assert min(rows, columns) < 4 * side or seen.mean() < 0.35
