"""From the steps between adjacent lines to the stripes on them.

    step_l = s_{l+1} − s_l + e_l,      s_l = 0, or N(0, τ²) on a share π of the lines

e is the scene's own step. A stripe makes two opposite steps and an edge only one, which e's heavy
tails (Student's t) allow for. τ² and π come from the data, and π may be near one. Each column of a
(lines − 1, chains) array is a problem of its own.
"""

import numpy as np
from scipy import ndimage, special

from ldmm.compute.simd import kernel

STEP_FREEDOM = 4.0  # of Student's t, for the scene's step from line to line
CHAIN_SWEEPS = 6  # by then no line changes
TREND_WIDTH = 3  # lines: wider than a stripe, narrower than the scene's slopes
PROFILE_WINDOW = 9  # lines: its median ignores up to four adjacent stripes
STRIPE_GATE = 6.0  # errors that one line must reach: none of the sound scenes does
# A step within so many errors is quiet. With stripes on a third of the lines this share still is.
QUIET_ERRORS, QUIET_SHARE = 2.2, 0.4
MOST_UNDERSTATED = 1.5  # a larger factor on the variances hides real stripes
DENSE_CORRELATION = -0.25  # of successive steps: halfway to the −½ of pure stripes
FEWEST_ALIKE = 4  # striped lines or bands, which make the next one likelier


def stripes_from_steps(steps: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return s, (lines, chains). A chain has none unless some line is significant."""
    known = np.isfinite(variances)
    steps = np.where(known, steps, 0)
    profile = np.pad(np.cumsum(steps, axis=0), ((1, 0), (0, 0)))
    # A smooth slope of the scene is alike all along a line, so the variances do not show it.
    trend = ndimage.gaussian_filter1d(steps, TREND_WIDTH, axis=0, mode="constant")
    padded = variances + trend**2 + 1e-20
    errors = (steps / np.sqrt(padded)).clip(-STRIPE_GATE, STRIPE_GATE)

    dense = _are_dense(errors, known)
    start = np.where(dense, _high_pass(profile), _outliers(profile, padded))
    padded *= np.where(dense, 1, _understatement(errors, known))
    stripes, strongest = _solve(steps, padded, dense, start)
    return stripes * (strongest > STRIPE_GATE)


def _are_dense(errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """If every line has a stripe, few steps are quiet, and each tends to undo the one before."""
    quiet = np.sum(known & (np.abs(errors) < QUIET_ERRORS), axis=0)
    lagged, squares = np.sum(errors[1:] * errors[:-1], axis=0), np.sum(errors**2, axis=0)
    busy = quiet < QUIET_SHARE * known.sum(axis=0)
    return busy & (lagged < DENSE_CORRELATION * squares)


def _high_pass(profile: np.ndarray) -> np.ndarray:
    return profile - ndimage.gaussian_filter1d(profile, PROFILE_WINDOW, axis=0)


def _outliers(profile: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return what stands out from a running median, which follows an edge but not a stripe."""
    found = profile - ndimage.median_filter(profile, (PROFILE_WINDOW, 1), mode="mirror")
    precisions = np.pad(1 / variances, ((1, 1), (0, 0)))
    return found * (found**2 * np.maximum(precisions[1:], precisions[:-1]) > QUIET_ERRORS**2)


def _understatement(errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The quietest steps are the scene's own, and show by how much the variances are too small."""
    ordered = np.sort(np.where(known, errors**2, np.inf), axis=0)
    places = (QUIET_SHARE * known.sum(axis=0, keepdims=True)).astype(int)
    expected = special.ndtri((1 + QUIET_SHARE) / 2) ** 2
    return (np.take_along_axis(ordered, places, 0)[0] / expected).clip(1, MOST_UNDERSTATED)


def _solve(
    steps: np.ndarray, variances: np.ndarray, dense: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stripes, and how many standard errors each chain's surest one is from zero."""
    steps, variances, stripes = (np.array(a.T, float, order="C") for a in (steps, variances, start))
    strongest, scratch = np.zeros(len(dense)), np.zeros((3, stripes.shape[1]))
    _sweep(steps, variances, dense, STEP_FREEDOM, CHAIN_SWEEPS, scratch, stripes, strongest)
    return stripes.T, np.sqrt(strongest)


@kernel
def _sweep(
    steps: np.ndarray,
    variances: np.ndarray,
    dense: np.ndarray,
    freedom: float,
    sweeps: int,
    scratch: np.ndarray,
    stripes: np.ndarray,
    strongest: np.ndarray,
) -> None:
    """Decide each line in turn given all the others, by a Kalman filter from either side."""
    count = stripes.shape[1]
    inflated, precisions, information = scratch[0], scratch[1], scratch[2]
    for chain in range(len(stripes)):
        step, s = steps[chain], stripes[chain]
        for _ in range(sweeps):
            striped, energy = 0, 0.0
            for line in range(count):
                striped, energy = striped + (s[line] != 0), energy + s[line] ** 2
            if striped == 0:
                break
            slab, strongest[chain] = energy / striped, 0.0
            log_odds = np.inf if dense[chain] else np.log(striped / (count - striped + 1))
            for line in range(count - 2, -1, -1):
                variance, error = variances[chain, line], step[line] - (s[line + 1] - s[line])
                inflated[line] = max(variance, (freedom * variance + error**2) / (freedom + 1))
                spread = (s[line + 1] != 0) / (precisions[line + 1] + 1 / slab)
                precisions[line] = 1 / (spread + inflated[line])
                information[line] = (information[line + 1] * spread - step[line]) * precisions[line]
            left_precision = left_information = 0.0
            for line in range(count):
                p, h = left_precision + precisions[line], left_information + information[line]
                log_evidence = (h * h / (p + 1 / slab) - np.log1p(slab * p)) / 2
                s[line] = h / (p + 1 / slab) if log_evidence + log_odds > 0 else 0.0
                strongest[chain] = max(strongest[chain], s[line] ** 2 * p)
                if line < count - 1:
                    spread = (s[line] != 0) / (left_precision + 1 / slab)
                    mean = left_information * spread + step[line]
                    left_precision = 1 / (spread + inflated[line])
                    left_information = mean * left_precision
