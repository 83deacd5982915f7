"""Completion by a convex penalty, with the alternating direction method of multipliers (ADMM).

    minimise  Σₖ ‖Dₖ X‖ₖ  +  λ/2 · ‖X − values‖² over the observed voxels

Each Dₖ is the identity or a periodic difference, and each norm is a sum of nuclear norms. An
infinite λ keeps the samples exactly. As in the authors' own programs, ADMM's penalty μ grows by a
fixed factor at each step. The slower it grows, the nearer to the minimum the iteration ends.

Cubes have their bands first here, so that a band is a matrix.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ldmm.methods import options as declared
from ldmm.methods.base import Estimate, Run

TOLERANCE = 2e-5  # of the samples' root mean square
HELD_OUT_SHARE = 0.05
STEPS_PER_FIDELITY = 8
MAX_FIDELITIES = 30


@dataclass
class Options(declared.Options):
    iterations: int = 500  # at most
    growth: float = 1.05  # of μ at each step: the papers' ρ
    fidelity: float | None = None  # λ; by default infinite, or chosen if the run denoises

    def __post_init__(self) -> None:
        self.iterations = declared.whole_number("iterations", self.iterations, 1)
        self.growth = declared.number_above("growth", self.growth, 1)
        if self.fidelity is not None:
            self.fidelity = declared.number_above("fidelity", self.fidelity, 0)


@dataclass(frozen=True)
class Term:
    """One norm of the penalty."""

    shrink: Callable[[np.ndarray, float], np.ndarray]  # its proximal operator, at a threshold
    axis: int | None = None  # along which the cube is differenced first, if it is

    def forward(self, cube: np.ndarray) -> np.ndarray:
        return cube if self.axis is None else np.roll(cube, -1, self.axis) - cube

    def adjoint(self, cube: np.ndarray) -> np.ndarray:
        return cube if self.axis is None else np.roll(cube, 1, self.axis) - cube


def solve(
    terms: list[Term], values: np.ndarray, observed: np.ndarray, run: Run, options: Options
) -> Estimate:
    """Take and return cubes that have their bands last."""
    values, observed = (np.ascontiguousarray(np.moveaxis(a, 2, 0)) for a in (values, observed))
    # No singular value of the samples is above this, so a higher threshold would only waste steps.
    threshold = float(np.linalg.norm(values)) or 1.0
    tolerance = TOLERANCE * threshold / math.sqrt(observed.sum())
    fidelity = options.fidelity or (
        _best_fidelity(terms, values, observed, run.seed) if run.denoise else math.inf
    )
    state = _State(terms, values, observed, threshold)
    for _ in range(options.iterations):
        if converged := state.step(threshold, fidelity) < tolerance:
            break
        threshold /= options.growth
    return Estimate(np.moveaxis(state.cube, 0, 2), converged=converged)


def _best_fidelity(terms: list[Term], values: np.ndarray, observed: np.ndarray, seed: int) -> float:
    """Return the least λ that predicts held-out samples within a standard error of the best.

    λ doubles until the samples are all but kept, and each fit starts from the last.
    """
    held = observed & (np.random.default_rng([seed, 1]).random(observed.shape) < HELD_OUT_SHARE)
    if not held.any() or not (kept := observed & ~held).any():
        return math.inf
    fidelity = 4 / (float(np.linalg.norm(values)) or 1.0)
    state, errors = _State(terms, values, kept, 1 / fidelity), {}
    for _ in range(MAX_FIDELITIES):
        for _ in range(STEPS_PER_FIDELITY):
            state.step(1 / fidelity, fidelity)
        squares = np.square(state.cube - values)
        errors[fidelity] = squares[held].mean()
        if squares[kept].mean() < 0.03 * errors[fidelity]:
            break
        fidelity *= 2
    limit = min(errors.values()) * (1 + math.sqrt(2 / held.sum()))
    return next(fidelity for fidelity, error in errors.items() if error <= limit)


class _State:
    """ADMM with the splitting Gₖ = Dₖ X and Z = X, where Z alone meets the samples.

    The multipliers are scaled by the threshold, which is 1/μ.
    """

    def __init__(
        self, terms: list[Term], values: np.ndarray, observed: np.ndarray, threshold: float
    ) -> None:
        self.terms, self.values, self.observed, self.threshold = terms, values, observed, threshold
        self.cube = np.where(observed, values, values[observed].mean())
        self.splits = [term.forward(self.cube) for term in terms] + [self.cube]
        self.multipliers = [np.zeros_like(values) for _ in self.splits]
        self.eigenvalues = _normal_eigenvalues(terms, values.shape).astype(values.dtype)

    def step(self, threshold: float, fidelity: float) -> float:
        """Return the larger of X's change and the constraints' misfit, as root mean squares."""
        for multiplier in self.multipliers:
            multiplier *= threshold / self.threshold
        self.threshold = threshold
        pull = np.float32(1 / (1 + 1 / (fidelity * threshold))) * self.observed
        terms = [*self.terms, Term(lambda cube, _: cube - pull * (cube - self.values))]
        before, self.cube = self.cube, self._least_squares(terms)
        gaps = [np.linalg.norm(self.cube - before)]
        for number, term in enumerate(terms):
            ahead = term.forward(self.cube) + self.multipliers[number]
            self.splits[number] = term.shrink(ahead, threshold)
            ahead -= self.splits[number]
            gaps.append(np.linalg.norm(ahead - self.multipliers[number]))
            self.multipliers[number] = ahead
        return float(max(gaps)) / math.sqrt(self.cube.size)

    def _least_squares(self, terms: list[Term]) -> np.ndarray:
        total = np.zeros_like(self.cube)
        for term, split, multiplier in zip(terms, self.splits, self.multipliers, strict=True):
            total += term.adjoint(split - multiplier)
        if self.eigenvalues.size == 1:
            return total / self.eigenvalues
        return fft.irfftn(fft.rfftn(total) / self.eigenvalues, total.shape)


def _normal_eigenvalues(terms: list[Term], shape: tuple[int, ...]) -> np.ndarray:
    """Return those of I + Σₖ DₖᵀDₖ, which the Fourier transform makes diagonal."""
    eigenvalues = np.ones((1, 1, 1))
    for term in terms:
        if term.axis is None:
            eigenvalues = eigenvalues + 1
        else:
            frequencies = (fft.rfftfreq if term.axis == 2 else fft.fftfreq)(shape[term.axis])
            others = [axis for axis in range(3) if axis != term.axis]
            eigenvalues = eigenvalues + np.expand_dims(4 * np.sin(np.pi * frequencies) ** 2, others)
    return eigenvalues
