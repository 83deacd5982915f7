"""The test that tells a fault from the scene: a fault is sharper than the optics allow.

Light from the scene has passed through optics, so every feature spills into the adjacent pixels and
bands. A fault was added afterwards, so along at least one axis it does not. L.A.Cosmic finds cosmic
rays by this idea (van Dokkum, 2001).

The spill is the share of a feature that shows in its neighbours. It is 0 for a spike or a stripe,
and at least 0.25 under a Gaussian blur of 0.6 pixels or more. It is always measured on the data,
because a fitted pattern can be sharp where the data is not. Where the data cannot show it, nothing
is sharp.
"""

import numpy as np
from scipy import fft, ndimage, special

from ldmm.compute.factors import Factors

MOST_SPILL = 0.2
# A lone event is held to less, since its neighbours' fit absorbs some of what spills into them.
LEAST_SHOWN = MOST_SPILL / 2
# Fewer bands than this come from separate filters, and no optics blur one into the next.
SPECTROMETER_BANDS = 12

_STEEP = 0.25  # of a spectrum's largest value: a smaller step between bands is no edge
_THIN = 0.45  # the spill of a line under a blur of about 0.75 pixels
_EXPLAINED = 0.4  # of the steps under a pattern. If it explains less, it is part of something else.
_BORNE_OUT = 0.3  # a line under a blur of 0.6 pixels lacks 0.4 of the finest detail of a stripe
_CLEAR = 4  # standard errors
_SCENE_JUMP = 0.08  # of the mean spectrum's size
_WAVE_BINS, _WAVE_SHARE, _FINEST_WAVE = 5, 0.75, 0.85  # the last is a share of Nyquist's frequency
_ROUNDS = 20
_SURE = 0.75  # a probability. It is over a half because removing something real is the worse error.


def spill(data: np.ndarray, pattern: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the spill of each of these (length, n) profiles, and that of all together.

    `pattern` holds the steps of what was fitted to them, (length − 1, n). A blur turns each step
    into a ramp, so the spill is the share of a step that goes on into the next. Lines that are
    independent of each other give 0.1 by chance. A step of the pattern that the data lacks counts
    too: a sparse fit has then cut it out of a smooth profile. A profile with no pattern gives NaN.
    """
    steps, chosen = np.nan_to_num(np.diff(data, axis=0)), pattern != 0
    terms = (steps[1:] * steps[:-1]).clip(0) * (chosen[1:] | chosen[:-1])
    sums = np.sum([steps**2 * chosen, steps * pattern, pattern**2], axis=1)
    sums = np.vstack([terms.sum(axis=0), np.sum(terms**2, axis=0), sums])
    ramps, scatter, squares, shown, fitted = np.c_[sums, sums.sum(axis=1)]
    ramps = ramps + np.sqrt(scatter) / 2  # few steps show little, so half a standard error is added
    with np.errstate(invalid="ignore", divide="ignore"):
        spills = np.maximum(ramps / squares, 1 - shown / fitted)
        spills[shown**2 < _EXPLAINED * squares * fitted] = 1
    return spills[:-1], float(spills[-1])


def _are_sharp(data: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """One profile's figure is rough, so the others speak for it unless it is plainly blurred."""
    own, together = spill(data, pattern)
    return own < MOST_SPILL * (2 if together < MOST_SPILL else 1)


def across_lines(profiles: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Tell whether the pattern in each of these (lines, n) profiles is sharp."""
    steps, own = np.diff(pattern, axis=0), np.nan_to_num(np.diff(profiles, axis=0))
    return _are_sharp(profiles, steps) & ~_is_one_wave(steps) & ~_is_one_wave(own)


def is_borne_out(steps: np.ndarray, pattern: np.ndarray) -> bool:
    """Tell whether the data has the finest detail of a pattern that was fitted to it.

    Both arguments are (lines − 1, n) steps. A fit that is robust or sparse can make a sharp pattern
    out of a blurred scene, but then the plain means of the lines lack its highest frequencies.
    """
    data, fitted = (np.diff(np.pad(own, ((2, 2), (0, 0))), 3, axis=0) for own in (steps, pattern))
    return bool(abs(np.vdot(data - fitted, fitted)) < _BORNE_OUT * np.vdot(fitted, fitted))


def resembles_stripes(profiles: np.ndarray, pattern: np.ndarray) -> bool:
    """Tell whether a pattern that is not sharp is thin or regular enough to deserve a notice."""
    steps = np.diff(pattern, axis=0)
    return bool(spill(profiles, steps)[1] < _THIN or _is_one_wave(steps).mean() > 0.5)


def count_undecided(profiles: np.ndarray, pattern: np.ndarray) -> int:
    """Count the separate lines of such a pattern."""
    return int(ndimage.label(pattern.any(axis=1))[1]) * resembles_stripes(profiles, pattern)


def _is_one_wave(steps: np.ndarray) -> np.ndarray:
    """A blur leaves a sine a sine, so crop rows or swell show no spill, unless pixels alternate."""
    power = np.abs(fft.rfft(steps * np.hanning(len(steps))[:, None], axis=0)) ** 2
    peaks = _WAVE_BINS * ndimage.uniform_filter1d(power, _WAVE_BINS, axis=0, mode="constant")
    cycles = power.argmax(axis=0)
    is_resolved = (cycles >= _WAVE_BINS) & (cycles < _FINEST_WAVE * len(steps) / 2)
    has_room = len(power) > 2 * _WAVE_BINS
    return (peaks.max(axis=0) > _WAVE_SHARE * power.sum(axis=0)) & is_resolved & has_room


def smooth_steps(factors: Factors, seams: tuple[int, ...]) -> np.ndarray:
    """Return a mask of the (bands − 1,) steps across which the scene's own spectra are smooth.

    Where the mean spectrum jumps, as at a gap between bands, any material may jump too.
    """

    def jumps(spectrum: np.ndarray) -> np.ndarray:
        steps = np.diff(spectrum)
        usual = ndimage.median_filter(steps, 5, mode="mirror")
        return np.abs(steps - usual) > _SCENE_JUMP * np.abs(spectrum).max()

    bands = len(factors.mean)
    if np.diff([0, *seams, bands]).max() < SPECTROMETER_BANDS:
        return np.zeros(bands - 1, bool)
    is_smooth = ~jumps(factors.mean) & (jumps(factors.loadings[:, 0]).mean() < 0.4)
    is_smooth[np.array(seams, int) - 1] = False
    return is_smooth


def along_bands(
    spectra: np.ndarray, pattern: np.ndarray, errors: np.ndarray | float, is_smooth: np.ndarray
) -> np.ndarray:
    """Tell whether the steepest steps of the pattern in each of these (n, bands) spectra are sharp.

    `errors` are the spectra's standard errors: noise is sharp too. See `smooth_steps` for the last.
    """
    steps, errors = np.diff(pattern), np.broadcast_to(errors, pattern.shape)
    sizes = np.abs(steps) * (np.abs(steps) > _CLEAR * np.hypot(errors[:, 1:], errors[:, :-1]))
    least = np.maximum(sizes.max(axis=1, initial=0) / 2, _STEEP * np.abs(pattern).max(axis=1))
    steps = steps * (sizes > least[:, None])
    are_shown = 3 * (steps**2 @ is_smooth) > np.sum(steps**2, axis=1)
    return _are_sharp(spectra.T, steps.T) & are_shown


def evidence(spills: np.ndarray, errors: np.ndarray, aliased: float) -> np.ndarray:
    """Return how many times likelier each measured spill is for a fault than for the scene.

    A share of the scene's features are `aliased`, and look as sharp as a fault. An infinite error
    means that no neighbour was observed, which gives a ratio of one.
    """
    is_known = np.isfinite(errors) & np.isfinite(spills)
    spills, errors = np.where(is_known, np.abs(spills), 0), np.where(is_known, errors, 1)
    errors = np.hypot(errors, LEAST_SHOWN / 4)  # the neighbours' predictions are not exact either
    sharp = np.exp(-0.5 * np.minimum(spills / errors, 8) ** 2) / (np.sqrt(2 * np.pi) * errors)
    blurred = special.ndtr((spills - LEAST_SHOWN) / errors) / (1 + np.sqrt(2 * np.pi) * errors)
    return np.where(is_known, sharp / (aliased * sharp + (1 - aliased) * blurred), 1)


def are_faults(ratios: np.ndarray, prior: float = 0.5) -> np.ndarray:
    """Judge events of one kind together, given the `evidence` of each.

    The share of them that are faults is fitted by EM. So where a small or isolated event cannot
    show its own spill, the others of its kind speak for it.
    """
    share = prior
    for _ in range(_ROUNDS):
        chances = share * ratios / (share * ratios + 1 - share)
        share = (chances.sum() + 2 * prior) / (len(ratios) + 2)
    return chances > _SURE
