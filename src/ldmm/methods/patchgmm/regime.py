"""What kind of problem a cube poses, and how much work it gets. Both are decided once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ldmm.compute.windows import Window
from ldmm.methods.base import Run

# A pixel is dense, and its own samples decide its scores, if it shows this share of its bands and
# this many of them (or half, if that is fewer).
DENSE_SHARE, _DENSE_SAMPLES = 0.2, 24

TOO_MANY_COMPONENTS = "it has too many components to tell them from its noise"


def are_dense(counts: np.ndarray, bands: int) -> np.ndarray:
    """Given each pixel's number of samples, return a mask of the dense pixels."""
    return counts >= max(min(_DENSE_SAMPLES, bands / 2), DENSE_SHARE * bands)


@dataclass(frozen=True)
class Effort:
    """How much work the stages get. The benchmark switches them off here, one at a time."""

    smooths: bool = True  # the loadings, along the bands
    samples_per_seed: int = 20_000  # of a faint signal that is tried
    seeks_specks: bool = True  # faint signals of a few pixels, and lines that no one band shows
    screens: bool = False  # whether the `Training.digest` may speak for a large scene
    without: tuple[str, ...] = ()  # the names of candidates and denoisers that are not tried

    # For sparse samples.
    rank: int = 16  # of one patch prior, whose cost is the cube of it
    groups: int = 24  # at most
    rounds_share: float = 1.0  # of the mixture's rounds
    discounts_misfits: bool = True
    field_steps: int = 12  # of conjugate gradients; each carries evidence about two pixels further
    local_rounds: int = 3  # of EM for the mixture in each tile of a large scene
    passes: int = 4  # over the matches: later ones mostly confirm the errors of the earlier
    least_gain: float = 0.02  # of the squared error: less is not worth a candidate's time

    # For complete pixels.
    axis_rounds: int = 4  # in which the axes are fitted to denoised scores
    complete_groups: int = 64  # at most
    match_step: int = 3  # pixels between the patches that seek matches
    judged_pixels: int = 40_000  # on which the denoisers are compared
    least_share: float = 0.002  # of the squared error: less is not worth a denoiser's time

    def suited_to(self, sample: Window, is_whole: bool) -> "Effort":
        effort = self
        if not is_whole:  # the scene's tiles cost far more than its sample
            effort = replace(
                effort,
                samples_per_seed=7 * effort.samples_per_seed,
                rounds_share=2 * effort.rounds_share,
                complete_groups=min(effort.complete_groups, 32),
                match_step=max(effort.match_step, 7),
                judged_pixels=min(effort.judged_pixels, 16_000),
                least_share=5 * effort.least_share,
            )
        if not sample.is_spatial:  # these stages rest on a pixel's surroundings
            without = *effort.without, "Blur", "Leftover", "Kriged"
            effort = replace(effort, field_steps=0, passes=0, without=without)
        return effort


FULL = Effort()
FAST = Effort(
    samples_per_seed=140_000,
    seeks_specks=False,
    screens=True,
    rank=12,
    groups=8,
    rounds_share=0.3,
    field_steps=8,
    local_rounds=0,
    passes=3,
    least_gain=0.06,
    axis_rounds=2,
    complete_groups=16,
    match_step=5,
    judged_pixels=4000,
    least_share=0.02,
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
