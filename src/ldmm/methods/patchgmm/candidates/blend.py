"""The candidates, in the order in which they are tried, and the verdict on their blend."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ldmm.compute.basis import leaves_noise
from ldmm.methods.base import Progress
from ldmm.methods.patchgmm.candidates.components import Components
from ldmm.methods.patchgmm.candidates.detail import Detail
from ldmm.methods.patchgmm.candidates.faint import Faint
from ldmm.methods.patchgmm.candidates.guided import Appended, Kriged
from ldmm.methods.patchgmm.candidates.neighbours import Blur, Leftover
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.regime import TOO_MANY_COMPONENTS
from ldmm.methods.patchgmm.validation.trial import EXACT, Trial

_UNPREDICTABLE = 0.9  # of the variance about the bands' means


class Candidate(Protocol):
    @classmethod
    def fit(cls, trial: Trial) -> tuple[Self, Draft] | None:
        """Return the candidate and its draft of the trial, or None if it has nothing to offer."""

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        """Return its own draft of a window, given the blend so far."""


CANDIDATES: tuple[type[Candidate], ...] = (
    Appended,
    Kriged,
    Blur,
    Leftover,
    Components,
    Faint,
    Leftover,
    Detail,
)


@dataclass(frozen=True)
class Step:
    candidate: Candidate
    weights: np.ndarray  # in pixels that have samples, and in those that have none

    def take(self, grid: Grid, draft: Draft, proposal: Draft) -> None:
        if proposal is not draft:
            is_empty = grid.inner_counts == 0
            in_holes = draft.variance[is_empty]
            draft.move_toward(proposal, np.where(~is_empty, *self.weights))
            if not proposal.knows_holes:
                draft.variance[is_empty] = np.maximum(draft.variance[is_empty], in_holes)


@dataclass(frozen=True)
class Blend:
    steps: tuple[Step, ...]

    @classmethod
    def fit(cls, trial: Trial, progress: Progress) -> "Blend":
        """Blend into the trial's draft each candidate that predicts its held-out samples better."""
        steps = []
        for number, kind in enumerate(CANDIDATES, start=1):
            is_tried = trial.loss() > EXACT and kind.__name__ not in trial.regime.effort.without
            if is_tried and (fitted := kind.fit(trial)):
                candidate, proposal = fitted
                # Rare signals are too few to be held out, so `Faint` tests each itself, in place.
                in_place = proposal is trial.draft
                step = Step(candidate, np.ones(2, "f4") if in_place else trial.weights_of(proposal))
                if step.weights.any():
                    step.take(trial.grid, trial.draft, proposal)
                    steps.append(step)
                del fitted, proposal
            progress(number / len(CANDIDATES))
        return cls(tuple(steps))

    def refitted(
        self, grid: Grid, patches: Patches, held_much: bool, rng: np.random.Generator
    ) -> "Blend":
        """Let the candidates that have a model of their own learn from the held-out samples too."""

        def refit(own: Candidate) -> Candidate:
            if isinstance(own, Detail) and held_much:
                return own.refitted(grid, patches.draft(grid), rng)
            return own.resumed(grid, rng) if isinstance(own, Appended) else own

        return Blend(tuple(Step(refit(step.candidate), step.weights) for step in self.steps))

    def improve(self, grid: Grid, draft: Draft) -> None:
        for step in self.steps:
            step.take(grid, draft, step.candidate.propose(grid, draft))

    def kept_by(self, *kinds: type) -> float:
        """Return the share of a draft that the candidates of these kinds leave in the blend."""
        return math.prod(1 - float(s.weights[0]) for s in self.steps if type(s.candidate) in kinds)

    @property
    def guide_share(self) -> float:
        guided = (step for step in self.steps if isinstance(step.candidate, Appended | Kriged))
        return 1 - math.prod(1 - float(step.weights.max()) for step in guided)

    @property
    def replaces_first_draft(self) -> bool:
        return self.kept_by(Blur, Components) < 0.5

    @property
    def rank(self) -> int | None:
        """Return the rank that `Components` found, if it gives most of the result."""
        ranks = [s.candidate.rank for s in self.steps if isinstance(s.candidate, Components)]
        return ranks[0] if self.kept_by(Components) < 0.5 else None

    def misfit(self, trial: Trial) -> str | None:
        """Say in plain words why the model does not fit, if it does not."""
        grid = trial.grid
        if (1 - self.kept_by(Blur)) * self.kept_by(Components, Detail) > 0.5:
            return "a plain blur predicts its samples better"
        if trial.regime.denoise:
            is_full = (
                self.rank
                and trial.noise.declared is None
                and not leaves_noise(self.rank, grid.values.shape[1])
            )
            return TOO_MANY_COMPONENTS if is_full else None
        means = grid.values.sum(axis=0, where=grid.observed) / grid.observed.sum(axis=0).clip(1)
        about_means = np.mean((trial.values - means[trial.bands]) ** 2) if trial.can_judge else 0
        if trial.loss() > _UNPREDICTABLE * about_means > 0:
            return "its samples predict each other hardly better than each band's mean does"
        return None
