"""The default method: Gaussian priors on 3×3 patches of spectral scores. See docs/method.md."""

from dataclasses import dataclass

from ldmm.compute.windows import Training, Window
from ldmm.methods import options as declared
from ldmm.methods.base import Estimate, Run
from ldmm.methods.patchgmm import learning
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.regime import FAST, FULL

__all__ = ["Options", "apply", "learn"]


@dataclass
class Options(declared.Options):
    fast: bool = False

    def __post_init__(self) -> None:
        self.fast = declared.true_or_false("fast", self.fast)


def learn(training: Training, run: Run, options: Options) -> Model:
    return learning.learn(training, run, FAST if options.fast else FULL)


def apply(model: Model, window: Window, run: Run, options: Options) -> Estimate:
    return model.restore(window)
