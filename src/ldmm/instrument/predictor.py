"""Predict each sample from its pixel's other samples, and from the adjacent pixels.

The scores z of the factor model have a Gaussian prior about those of the adjacent pixels. With
posterior mean ẑ and covariance Σ, a sample y of noise variance n, in a band with loadings v, has

    spread s = vᵀ·Σ·v,      leverage h = s / n if the sample is in the fit, else 0
    deviation = ((y − mean − vᵀ·ẑ) / (1 − h)) / √(n + s / (1 − h))

That is its leave-one-out residual, in standard deviations. `leave_one_out.py` has the kernel.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.compute.blur import local_mean
from ldmm.compute.factors import LEAST_NOISE, Factors
from ldmm.compute.simd import LANES, in_blocks, in_lanes, zeros
from ldmm.instrument.leave_one_out import solve_pixels

SUSPECT = 4.0  # deviations, beyond which a sample leaves the fit so as not to bend it

_FILLED_SHARE = 0.35  # of its bands: a pixel with so many can have the rest imputed
_SOME_VOXELS, _FEWEST_PIXELS = 600_000, 1500  # that the factors are fitted to
_SPARSE_RANK, _SPARSE_ROUNDS, _SPARSE_PASSES = 8, 3, 2
_PRIOR_WIDENING = 2.0  # on the variance of the scores about their neighbours', for its heavy tails
_GROSS = 50  # deviations
_MOST_SUSPECTS = 48  # in a pixel, and at most a third of its samples
_PIECE = 200_000  # voxels


@dataclass(frozen=True)
class Prediction:
    scores: np.ndarray  # (rows, columns, rank)
    deviations: np.ndarray  # (rows, columns, bands); zero where there is no sample
    suspects: np.ndarray  # the samples that have left the fit for being far off


@dataclass(frozen=True)
class Samples:
    """What a prediction rests on. Each array is (rows, columns, bands)."""

    values: np.ndarray
    observed: np.ndarray  # the samples that get a deviation
    in_fit: np.ndarray  # those of them that predictions may rest on
    weights: np.ndarray | None
    is_spatial: bool


@dataclass(frozen=True)
class Predictor:
    factors: Factors
    innovation: np.ndarray  # (rank, rank): the covariance of the scores about their neighbours'
    is_dense: bool  # whether the pixels' own samples decide their scores

    @classmethod
    def fit(
        cls,
        samples: Samples,
        guess: np.ndarray | None,
        quanta: np.ndarray | float,
        lines: list[slice],
    ) -> "Predictor":
        """Fit the model. `guess` is a cube that fills the gaps at first.

        While stripes are not yet known, `lines` gives the rows of each window in the sample. The
        means of their rows and columns are then left out, so that no stripe becomes a component.
        """
        shares, bands = samples.in_fit.mean(axis=2), samples.values.shape[2]
        is_dense = bool(4 * np.sum(shares > _FILLED_SHARE) > np.count_nonzero(shares))
        cube = samples.values
        if not samples.in_fit.all():
            guess = local_mean(cube.clip(-1, 2), samples.in_fit) if guess is None else guess
            cube = np.where(samples.in_fit & is_dense, cube, guess)
        if is_dense and lines:
            cube = np.concatenate([_without_lines(cube[rows]) for rows in lines])
        chosen = np.flatnonzero(shares > _FILLED_SHARE * is_dense)
        count = max(_SOME_VOXELS // bands, _FEWEST_PIXELS)
        chosen = np.sort(np.random.default_rng(0).permutation(chosen)[:count])
        spectra, in_fit = (array.reshape(-1, bands)[chosen] for array in (cube, samples.in_fit))
        weights = (in_fit | (not is_dense)).astype(np.float32)
        if is_dense and samples.weights is not None:
            weights *= samples.weights.reshape(-1, bands)[chosen]
        most = max(min(LANES if is_dense else _SPARSE_RANK, bands // 2), 1)
        factors = Factors.fit(spectra, weights, most, (quanta / SUSPECT) ** 2)
        if not is_dense:  # the blur has averaged the noise away
            misfits = (samples.values - cube).clip(-1, 1)[samples.in_fit]
            factors = replace(
                factors, noise_variance=factors.noise_variance + np.mean(misfits**2) / 3
            )
        predictor = cls(factors, np.eye(factors.rank), is_dense)._with_innovation(samples)
        centres = None if is_dense else predictor._centres(samples)
        for _ in range(0 if is_dense else _SPARSE_ROUNDS):
            predictor, scores = predictor._em_step(samples, centres, quanta)
            centres = None if centres is None else _from_neighbours(scores)
        return predictor

    def _with_innovation(self, samples: Samples) -> "Predictor":
        if not (samples.is_spatial and self.is_dense):
            return self
        scores = self._solve(samples, None, np.inf)[0]
        steps = (scores - _from_neighbours(scores))[samples.in_fit.any(axis=2)].clip(-3, 3)
        covariance = steps.T.astype(float) @ steps / len(steps) + 1e-4 * np.eye(steps.shape[1])
        return replace(self, innovation=_PRIOR_WIDENING * covariance)

    def _em_step(
        self, samples: Samples, centres: np.ndarray | None, quanta: np.ndarray | float
    ) -> tuple["Predictor", np.ndarray]:
        """Regress each band on the scores: EM for factor analysis (Rubin and Thayer, 1982)."""
        rank, bands = self.factors.rank, samples.values.shape[2]
        covariances = zeros(samples.values[..., 0].size, rank)
        scores, _, suspects = self._solve(samples, centres, SUSPECT**2, covariances)
        used = (samples.in_fit & ~suspects).reshape(-1, bands)
        values = samples.values.reshape(used.shape)
        given = (
            np.broadcast_to(np.float32(1), used.shape)
            if samples.weights is None
            else samples.weights
        )
        design = np.pad(scores.reshape(-1, rank), ((0, 0), (0, 1)), constant_values=1)

        def sums_of(span: slice) -> np.ndarray:
            """Return each band's Σw of E[x·xᵀ], y·x and y², for x = (z, 1), y = sample − mean."""
            x, weights = design[span], used[span] * given.reshape(used.shape)[span]
            y = (values[span] - self.factors.mean.astype(np.float32)) * used[span]
            moments = x[:, :, None] * x[:, None, :]
            moments[:, :rank, :rank] += covariances[span, :, :rank]
            weighted = weights * y
            squares = np.einsum("pb,pb->b", weighted, y)
            return np.c_[weights.T @ moments.reshape(len(x), -1), weighted.T @ x, squares]

        spans = threads.spans(len(design), max(_PIECE // bands, 16))
        sums = sum(threads.stream(sums_of, spans), np.zeros(()))
        gram, cross = (
            sums[:, : (rank + 1) ** 2].reshape(bands, rank + 1, -1),
            sums[:, -rank - 2 : -1],
        )
        # The old fit counts as a sample, for scant bands.
        old, counts = (
            np.pad(self.factors.loadings, ((0, 0), (0, 1))),
            np.count_nonzero(used, axis=0),
        )
        fitted = np.linalg.solve(gram + np.eye(rank + 1), (cross + old)[..., None])[..., 0]
        explained = np.vecdot(2 * cross - np.einsum("bij,bj->bi", gram, fitted), fitted)
        squares = (sums[:, -1] - explained).clip(0)
        noise = (squares + 2 * np.median(squares / counts.clip(1))) / ((counts - rank).clip(0) + 2)
        noise = np.maximum(
            noise, (quanta / SUSPECT) ** 2 + 10 * LEAST_NOISE * np.mean(fitted[:, :-1] ** 2) + 1e-14
        )
        present = used.any(axis=1)
        steps = (scores if centres is None else scores - centres).reshape(-1, rank)[present]
        innovation = steps.T @ steps / max(len(steps), 1) + covariances[present, :, :rank].mean(
            axis=0
        )
        factors = Factors(self.factors.mean + fitted[:, -1], fitted[:, :-1], noise)
        return Predictor(
            factors, innovation.astype(float) + 1e-4 * np.eye(rank), self.is_dense
        ), scores

    def predict(self, samples: Samples, cut: float = SUSPECT) -> Prediction:
        """Samples that deviate by more than `cut` leave the fit, the worst of a pixel first."""
        found = Prediction(*self._solve(samples, self._centres(samples), cut))
        is_gross = np.abs(found.deviations[found.suspects]).max(initial=0) > _GROSS
        if is_gross and self.is_dense and samples.is_spatial:  # it has bent its neighbours' priors
            found = Prediction(*self._solve(samples, _from_neighbours(found.scores), cut))
        return found

    def _centres(self, samples: Samples) -> np.ndarray | None:
        """Return the prior's means. Among sparse samples, evidence must travel for a few passes."""
        centres, cut = None, np.inf if self.is_dense else SUSPECT**2
        for _ in range(samples.is_spatial * (1 if self.is_dense else _SPARSE_PASSES)):
            centres = _from_neighbours(self._solve(samples, centres, cut)[0])
        return centres

    def _solve(
        self,
        samples: Samples,
        centres: np.ndarray | None,
        cut: float,
        covariances: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scores, deviations and suspects. An infinite `cut` gives only the scores."""
        (rank, shape), factors = (self.factors.rank, samples.values.shape), self.factors
        stds = np.sqrt(factors.noise_variance, dtype=np.float32)
        loadings, mean = (factors.loadings / stds[:, None]).astype("f4"), factors.mean.astype("f4")
        prior = np.eye(rank) if centres is None else np.linalg.inv(self.innovation)
        values, observed, in_fit = (
            array.reshape(-1, shape[2])
            for array in (samples.values, samples.observed, samples.in_fit)
        )
        pulls, scores = zeros(len(values)), zeros(len(values))
        if centres is not None:
            pulls[:, :rank] = centres.reshape(-1, rank) @ prior.astype(np.float32)
        judges = bool(np.isfinite(cut))
        deviations = np.empty((len(values) * judges, shape[2]), np.float32)
        suspects, ones = np.zeros(deviations.shape, bool), np.ones((1, shape[2]), np.float32)
        weights = None if samples.weights is None else samples.weights.reshape(values.shape)
        complete = prior + loadings.T.astype(float) @ loadings
        precisions = in_lanes(np.array([prior, complete, np.eye(rank)]))
        by_block = np.ascontiguousarray(in_blocks(loadings.T))
        model = mean, 1 / stds, in_lanes(loadings), by_block, precisions
        most = min(_MOST_SUSPECTS, shape[2])

        def work(span: slice) -> None:
            given = (
                values[span],
                observed[span],
                in_fit[span],
                ones if weights is None else weights[span],
            )
            by_band = zeros(5, len(by_block))
            scratch = zeros(LANES + 1), by_band, by_band.reshape(5, -1)
            kept = zeros(0, rank) if covariances is None else covariances[span]
            found = scores[span], kept, deviations[span], suspects[span]
            solve_pixels(*given, pulls[span], *model, cut, most, *scratch, *found)

        threads.each(work, threads.spans(len(values), max(_PIECE // shape[2], 16)))
        cubes = (array.reshape(-1, *shape[1:]) for array in (deviations, suspects))
        return scores[:, :rank].reshape(*shape[:2], rank), next(cubes), next(cubes)


def adjacent(image: np.ndarray) -> list[np.ndarray]:
    """Return an image's four shifts by one pixel. A line's two come twice.

    Beyond the edge, the pixel two further in stands in, so that no neighbour counts twice.
    """
    shifts = []
    for axis in [own for own in (0, 1) if image.shape[own] > 1] or [0]:
        last = image.shape[axis] - 1
        index = np.r_[min(2, last), 0 : last + 1, max(last - 2, 0)]
        shifts += [image.take(index[:-2], axis), image.take(index[2:], axis)]
    return (shifts * 2)[:4]


def median_of_four(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    lows, highs = (np.minimum(a, b), np.minimum(c, d)), (np.maximum(a, b), np.maximum(c, d))
    return (np.maximum(*lows) + np.minimum(*highs)) / 2


def _from_neighbours(scores: np.ndarray) -> np.ndarray:
    return median_of_four(*adjacent(scores))


def _without_lines(cube: np.ndarray) -> np.ndarray:
    """Give each row and each column the cube's mean spectrum, which cancels any stripe on them."""
    for axis in (0, 1) if min(cube.shape[:2]) > 4 else ():
        means = cube.clip(-1, 2).mean(axis=axis, keepdims=True)
        cube = cube - (means - means.mean(axis=1 - axis, keepdims=True))
    return cube
