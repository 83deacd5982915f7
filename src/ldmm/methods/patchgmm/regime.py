"""Every number that shapes patchgmm's result, with its reason. None depends on the scene.

Numbers that only guard against rounding, or cut work into pieces, stay beside their code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """How much work the stages get. The benchmark switches them off here, one at a time."""

    rank: int = 16  # at most: the lanes hold no more
    rounds_share: float = 1.0  # of the mixture's rounds
    groups: int | None = None  # by default, as many as the scene has patches for
    smooths: bool = True
    field_steps: int = 12  # of conjugate gradients; each carries evidence about two pixels further
    local_rounds: int = 3  # of EM for the mixture in each tile of a large scene
    fills_holes: bool = True
    passes: int = 4  # over the matches: later ones mostly confirm the errors of the earlier
    finds_faint: bool = True
    # Under this share of the samples, spikes are dropped without a new start and a second search.
    rare_spikes: float = 0.0


FULL = Effort()
# A patch costs the cube of the rank, and the last components give the least.
FAST = Effort(
    rank=12, rounds_share=0.3, groups=8, local_rounds=0, field_steps=8, passes=3, rare_spikes=3e-4
)
