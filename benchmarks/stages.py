"""patchgmm with a stage taken out, as a method for configs/stages.yaml."""

from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

import ldmm
from ldmm.methods import patchgmm


def changed(
    values: np.ndarray, observed: np.ndarray, denoise: bool, seed: int, **changes: Any
) -> np.ndarray:
    """`changes` are to the fields of `regime.Effort`."""
    effort = replace(patchgmm.FULL, **changes | {"without": tuple(changes.get("without", ()))})
    with mock.patch.object(patchgmm, "FULL", effort):
        return ldmm.restore(values, observed, denoise=denoise, seed=seed, fill_border=True).cube
