"""What kind of problem a cube poses, and how much work it gets. Both are decided once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ldmm.compute.windows import Window
from ldmm.methods.base import Run

# A pixel is dense, and its own samples decide its scores, if it shows this share of its bands and
# this many of them (or half, if that is fewer).
DENSE_SHARE, _DENSE_SAMPLES = 0.2, 24
_NEARLY_ALL = 0.9  # of its bands: a pixel that has lost only some faulty samples counts as complete


def are_dense(counts: np.ndarray, bands: int) -> np.ndarray:
    """Given each pixel's number of samples, return a mask of the dense pixels."""
    return counts >= max(min(_DENSE_SAMPLES, bands / 2), DENSE_SHARE * bands)


@dataclass(frozen=True)
class Effort:
    """How much work the stages get. The benchmark switches them off here, one at a time."""

    rank: int = 16  # of one patch prior, whose cost is the cube of it
    groups: int = 24  # at most
    rounds_share: float = 1.0  # of the mixture's rounds
    smooths: bool = True
    discounts_misfits: bool = True
    field_steps: int = 12  # of conjugate gradients; each carries evidence about two pixels further
    local_rounds: int = 3  # of EM for the mixture in each tile of a large scene
    passes: int = 4  # over the matches: later ones mostly confirm the errors of the earlier
    samples_per_seed: int = 20_000  # of a faint signal that is tried
    least_gain: float = 0.02  # of the squared error: less is not worth a candidate's time
    screens: bool = False  # whether the `Training.digest` may speak for a large scene
    if_complete: "Effort | None" = None  # takes its place if most pixels show every band
    without: tuple[str, ...] = ()  # the names of candidates that are not tried

    def suited_to(self, sample: Window, is_whole: bool) -> "Effort":
        complete, present = sample.observed.mean(axis=2) > _NEARLY_ALL, sample.observed.any(axis=2)
        effort = (2 * complete.sum() > present.sum() and self.if_complete) or self
        if not is_whole:  # the scene's tiles cost far more than its sample
            effort = replace(effort, rounds_share=2 * effort.rounds_share)
        if not sample.is_spatial:  # these stages rest on a pixel's surroundings
            without = *effort.without, "Blur", "Leftover", "Kriged"
            effort = replace(effort, field_steps=0, passes=0, without=without)
        return effort


FULL = Effort()
_QUICK = Effort(
    rounds_share=0.3, local_rounds=0, samples_per_seed=60_000, least_gain=0.06, screens=True
)
FAST = replace(
    _QUICK,
    rank=12,
    groups=8,
    field_steps=8,
    passes=3,
    # Complete patches share their posteriors, so a larger model costs them less than passes do.
    if_complete=replace(_QUICK, rounds_share=0.5, passes=2),
)


@dataclass(frozen=True)
class Regime:
    denoise: bool
    dense: bool  # whether most pixels are dense, of those in reach of a sample
    effort: Effort = FULL
    repair: bool = False
    seams: tuple[int, ...] = ()  # as in `Run`

    @property
    def expects_noise(self) -> bool:
        """Tell whether what the model misses is noise, beside which a small fault matters."""
        return self.denoise or (self.repair and self.dense)

    @classmethod
    def of(cls, observed: np.ndarray, run: Run, effort: Effort) -> "Regime":
        counts = np.count_nonzero(observed, axis=2)
        dense, reached = are_dense(counts, observed.shape[2]), ndimage.maximum_filter(counts, 5)
        is_dense = bool(2 * dense.sum() >= np.count_nonzero(reached))
        return cls(run.denoise, is_dense, effort, run.repair, run.seams)
