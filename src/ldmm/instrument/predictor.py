"""Predict each sample from its pixel's other samples, and from the adjacent pixels.

The scores z of the factor model have a Gaussian prior about those of the adjacent pixels. With
posterior mean ẑ and covariance Σ, a sample y of noise variance n, in a band with loadings v, has

    spread s = vᵀ·Σ·v,      leverage h = s / n if the sample is in the fit, else 0
    deviation = ((y − mean − vᵀ·ẑ) / (1 − h)) / √(n + s / (1 − h))

That is its leave-one-out residual, in standard deviations. Complete pixels share one Σ, and are
solved together by matrix products. A kernel solves the others, and those that hold an outlier.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.compute.blur import blur_cube
from ldmm.compute.factors import LEAST_NOISE, Factors
from ldmm.compute.simd import LANES, as_lanes, in_lanes, kernel, product, splat, total, zeros

SUSPECT = 4.0  # deviations, beyond which a sample leaves the fit so as not to bend it

_FILLED_SHARE = 0.35  # of its bands: a pixel with so many can have the rest imputed
_SOME_VOXELS, _FEWEST_PIXELS = 600_000, 1500  # that the factors are fitted to
_SPARSE_RANK, _SPARSE_ROUNDS, _SPARSE_PASSES = 8, 3, 2
_SAMPLES_PER_BLUR = 4
_PRIOR_WIDENING = 2.0  # on the variance of the scores about their neighbours', for its heavy tails
_GROSS = 50  # deviations
_UNEQUAL = 10.0  # a pixel is solved exactly if its weights differ by more than this factor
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
            guess = _blurred(samples) if guess is None else guess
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
        weights, values = (
            used.astype(np.float32),
            np.where(used, samples.values.reshape(used.shape), 0),
        )
        if samples.weights is not None:
            weights *= samples.weights.reshape(used.shape)
        design = np.pad(scores.reshape(-1, rank), ((0, 0), (0, 1)), constant_values=1)
        moments = design[:, :, None] * design[:, None, :]
        moments[:, :rank, :rank] += covariances[..., :rank]
        gram = (
            (weights.T @ moments.reshape(len(design), -1))
            .reshape(bands, rank + 1, -1)
            .astype(float)
        )
        cross, counts = (weights * values).T @ design, used.sum(axis=0)
        old = np.c_[
            self.factors.loadings, self.factors.mean
        ]  # it counts as a sample, for scant bands
        fitted = np.linalg.solve(gram + np.eye(rank + 1), (cross + old)[..., None])[..., 0]
        squares = np.einsum("pb,pb->b", weights, (values - design @ fitted.T.astype("f4")) ** 2)
        unsure = (weights.T @ covariances[..., :rank].reshape(len(design), -1)).reshape(
            bands, rank, -1
        )
        squares = squares + np.einsum("bi,bij,bj->b", fitted[:, :-1], unsure, fitted[:, :-1])
        noise = (squares + 2 * np.median(squares / counts.clip(1))) / ((counts - rank).clip(0) + 2)
        noise = np.maximum(
            noise, (quanta / SUSPECT) ** 2 + 10 * LEAST_NOISE * np.mean(fitted[:, :-1] ** 2) + 1e-14
        )
        present = used.any(axis=1)
        steps = (scores if centres is None else scores - centres).reshape(-1, rank)[present]
        innovation = steps.T @ steps / max(len(steps), 1) + covariances[present, :, :rank].mean(
            axis=0
        )
        factors = Factors(fitted[:, -1], fitted[:, :-1], noise)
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
        shared = np.linalg.inv(loadings.T.astype(float) @ loadings + prior)
        into_scores = (loadings @ shared).astype(np.float32)
        inflation = np.maximum(1 - np.sum(into_scores * loadings, axis=1), 1e-3) ** -0.5
        values, observed, in_fit = (
            array.reshape(-1, shape[2])
            for array in (samples.values, samples.observed, samples.in_fit)
        )
        pulls, scores = zeros(len(values)), zeros(len(values))
        if centres is not None:
            pulls[:, :rank] = centres.reshape(-1, rank) @ prior.astype(np.float32)
        judges = bool(np.isfinite(cut))
        deviations = np.zeros((len(values) * judges, shape[2]), np.float32)
        suspects, ones = np.zeros(deviations.shape, bool), np.ones((1, shape[2]), np.float32)
        model = mean, 1 / stds, in_lanes(loadings), in_lanes(prior)
        most = min(_MOST_SUSPECTS, shape[2])

        def work(span: slice) -> None:
            weights = (
                ones if samples.weights is None else samples.weights.reshape(values.shape)[span]
            )
            is_plain = in_fit[span].all(axis=1) & (covariances is None)
            is_plain &= weights.max(axis=1) < _UNEQUAL * weights.min(axis=1)
            if is_plain.any():
                whitened = (values[span] - mean) / stds
                own = whitened @ into_scores + pulls[span, :rank] @ shared.astype(np.float32)
                scores[span, :rank] = own
                if judges:
                    whitened -= own @ loadings.T
                    np.multiply(whitened, inflation * np.sqrt(weights), out=deviations[span])
                    is_plain &= np.abs(deviations[span]).max(axis=1) < cut
            given = values[span], observed[span], in_fit[span], weights, pulls[span]
            scratch = zeros(LANES + 1), np.empty(shape[2], np.int64), np.empty((3, shape[2]), "f4")
            kept = zeros(0, rank) if covariances is None else covariances[span]
            found = scores[span], kept, deviations[span], suspects[span]
            _solve_pixels(np.flatnonzero(~is_plain), *given, *model, cut, most, *scratch, *found)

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


def _blurred(samples: Samples) -> np.ndarray:
    """Return a weighted mean of the samples nearby, or each band's mean where there are none."""
    mask, rate = samples.in_fit.astype(np.float32), float(samples.in_fit.mean())
    values = samples.values.clip(-1, 2) * mask
    width = float(np.clip(np.sqrt(_SAMPLES_PER_BLUR / (4 * np.pi * rate + 1e-9)), 0.7, 8))
    means, prior = values.sum(axis=(0, 1)) / mask.sum(axis=(0, 1)).clip(1), np.float32(rate / 20)
    return (blur_cube(values, width, 0) + prior * means) / (blur_cube(mask, width, 0) + prior)


def _without_lines(cube: np.ndarray) -> np.ndarray:
    """Give each row and each column the cube's mean spectrum, which cancels any stripe on them."""
    for axis in (0, 1) if min(cube.shape[:2]) > 4 else ():
        means = cube.clip(-1, 2).mean(axis=axis, keepdims=True)
        cube = cube - (means - means.mean(axis=1 - axis, keepdims=True))
    return cube


@kernel
def _solve_pixels(
    pixels: np.ndarray,
    values: np.ndarray,
    observed: np.ndarray,
    in_fit: np.ndarray,
    weights: np.ndarray,
    pulls_: np.ndarray,
    mean: np.ndarray,
    scales: np.ndarray,
    loadings_: np.ndarray,
    prior_: np.ndarray,
    cut: float,
    most: int,
    matrix_: np.ndarray,
    bands: np.ndarray,
    by_sample: np.ndarray,
    scores_: np.ndarray,
    covariances_: np.ndarray,
    deviations: np.ndarray,
    suspects: np.ndarray,
) -> None:
    """Solve these pixels exactly. Each suspect is then taken out by a downdate of rank one."""
    loadings, prior, pulls = as_lanes(loadings_), as_lanes(prior_), as_lanes(pulls_)
    matrix, scores, covariances = as_lanes(matrix_), as_lanes(scores_), as_lanes(covariances_)
    residuals, spreads, fit_weights = by_sample[0], by_sample[1], by_sample[2]
    rank, one = len(prior), np.float32(1)
    for pixel in pixels:
        own, count, information = weights[min(pixel, len(weights) - 1)], 0, pulls[pixel]
        for i in range(rank):
            matrix[i] = prior[i]
        for band in range(len(mean)):
            if observed[pixel, band]:
                bands[count], fit_weights[count] = band, own[band] * in_fit[pixel, band]
                residuals[count] = (values[pixel, band] - mean[band]) * scales[band]
                weighted = splat(fit_weights[count]) * loadings[band]
                information += splat(residuals[count]) * weighted
                for i in range(rank):
                    matrix[i] += splat(loadings_[band, i]) * weighted
                count += 1
        for i in range(rank):  # Gauss–Jordan inversion, in place
            pivot, matrix_[i, i] = max(matrix_[i, i], np.float32(1e-3)), one
            row = matrix[i] * splat(one / pivot)
            for j in range(rank):
                factor, matrix_[j, i] = matrix_[j, i], 0
                matrix[j] -= splat(factor) * row
            matrix[i] = row
        matrix[LANES] = information
        scores[pixel] = product(matrix[:rank], matrix_[LANES])
        for i in range(rank if len(covariances) else 0):
            covariances[pixel, i] = matrix[i]
        if not len(deviations):
            continue
        for band in range(len(mean)):
            deviations[pixel, band] = 0
        for k in range(count):
            residuals[k] -= total(scores[pixel] * loadings[bands[k]])
            spreads[k] = total(product(matrix[:rank], loadings_[bands[k]]) * loadings[bands[k]])
        for removed in range(most + 1):
            worst, largest = -1, np.float32(cut)
            for k in range(count):
                rest = max(one - spreads[k] * fit_weights[k], np.float32(1e-3))
                variance = one / own[bands[k]] + max(spreads[k], np.float32(0)) / rest
                deviations[pixel, bands[k]] = size = residuals[k] / (rest * np.sqrt(variance))
                if fit_weights[k] > 0 and abs(size) > largest:
                    worst, largest = k, abs(size)
            if worst < 0 or removed == min(most, max(count // 3, 1)):
                break
            gain = product(matrix[:rank], loadings_[bands[worst]])
            rest = max(one - spreads[worst] * fit_weights[worst], np.float32(1e-3))
            factor, matrix[LANES] = fit_weights[worst] / rest, gain
            step, fit_weights[worst], suspects[pixel, bands[worst]] = (
                residuals[worst] * factor,
                0,
                True,
            )
            scores[pixel] -= gain * splat(step)
            for i in range(rank):
                matrix[i] += gain * splat(matrix_[LANES, i] * factor)
            for k in range(count):
                shared = total(gain * loadings[bands[k]])
                residuals[k] += shared * step
                spreads[k] += shared * shared * factor
