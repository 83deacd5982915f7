"""The default method: Gaussian priors on 3×3 patches of spectral scores. See docs/method.md."""

from dataclasses import dataclass, replace

from ldmm.compute.windows import Training, Window
from ldmm.methods import options as declared
from ldmm.methods.base import Estimate, Run
from ldmm.methods.patchgmm import learning
from ldmm.methods.patchgmm.complete import learning as complete
from ldmm.methods.patchgmm.complete.model import CompleteModel
from ldmm.methods.patchgmm.model import Model
from ldmm.methods.patchgmm.regime import FAST, FULL, Effort

__all__ = ["Options", "apply", "learn"]


@dataclass
class Options(declared.Options):
    fast: bool = False

    def __post_init__(self) -> None:
        self.fast = declared.true_or_false("fast", self.fast)


def learn(training: Training, run: Run, options: Options) -> Model | CompleteModel:
    return learn_with(training, run, FAST if options.fast else FULL)


def learn_with(training: Training, run: Run, effort: Effort = FULL) -> Model | CompleteModel:
    """Complete pixels are denoised as a matrix. All else is learnt by EM from lists of samples."""
    if effort.screens and training.digest:
        training = replace(training, shards=training.digest.shards)
    sample = training.shards[0]()
    effort = effort.suited_to(sample, training.is_whole)
    model = complete.learn(training, sample, run, effort)
    return model or learning.learn(training, sample, run, effort)


def apply(model: Model | CompleteModel, window: Window, run: Run, options: Options) -> Estimate:
    return model.restore(window)
