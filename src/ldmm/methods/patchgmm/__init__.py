"""The default method: a Gaussian mixture on 3×3 patches of spectral scores. See docs/method.md."""

from dataclasses import replace

import numpy as np

from ldmm.methods.base import Estimate, Run, part
from ldmm.methods.options import Options
from ldmm.methods.patchgmm.learning import learn
from ldmm.methods.patchgmm.model import Model

__all__ = ["Options", "apply", "learn", "solve"]


def apply(
    model: Model, values: np.ndarray, observed: np.ndarray, run: Run, options: Options
) -> Estimate:
    return model.restore(values, observed)


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    model = learn(values, observed, replace(run, progress=part(run.progress, 0, 0.85)))
    return model.restore(values, observed)
