from pathlib import Path

import numpy as np
import pytest

from ldmm.experiment.running import supervisor
from ldmm.experiment.workflow import entries, protocol

CASE = {"scene": "a", "mask": "random", "rate": 0.5, "noise": 0.1, "seed": 5}


@pytest.fixture
def sample(rng):
    observed = rng.random((4, 5, 6)) < 0.5
    values = (rng.random(observed.shape) * observed).astype("f4")
    np.savez("sample.npz", values=values, observed=observed)
    return values, observed


@pytest.fixture
def solve(sample):
    """Run an entry of the config's `methods` as its job does."""

    def run(start=None, **given):
        solver = protocol.for_case(entries.expanded([given])[0], CASE)
        return supervisor.solve(solver, "sample.npz", start, 1, Path("log"))

    return run
