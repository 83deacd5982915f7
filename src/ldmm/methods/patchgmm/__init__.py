"""The default method: a Gaussian mixture on 3×3 patches of spectral scores. See docs/method.md."""

from ldmm.methods.base import Estimate, Run, Window
from ldmm.methods.options import Options
from ldmm.methods.patchgmm.learning import learn
from ldmm.methods.patchgmm.model import Model

__all__ = ["Options", "apply", "learn"]


def apply(model: Model, window: Window, run: Run, options: Options) -> Estimate:
    return model.restore(window)
