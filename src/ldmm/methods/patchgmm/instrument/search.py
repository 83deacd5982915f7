"""The M step of the faults: refit each kind.

Most kinds are fitted to the training sample. Stripes are fitted to the whole scene, tile by tile,
so that a stripe is one stripe however the scene is cut.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Fault, Training, Window
from ldmm.methods.patchgmm.inference.em import EM
from ldmm.methods.patchgmm.instrument.examiner import Examination, Examiner, some_of
from ldmm.methods.patchgmm.instrument.laws import Instrument
from ldmm.methods.patchgmm.instrument.noise import PhotonNoise
from ldmm.methods.patchgmm.instrument.outliers.levels import Codes, Levels
from ldmm.methods.patchgmm.instrument.outliers.spikes import LEAST_CLEAN_CUT
from ldmm.methods.patchgmm.instrument.patterns import direction
from ldmm.methods.patchgmm.instrument.patterns.family import Family
from ldmm.methods.patchgmm.instrument.patterns.lines import Lines
from ldmm.methods.patchgmm.instrument.patterns.profiles import Evidence, Profiles
from ldmm.methods.patchgmm.instrument.predictor import Predictor

# Spikes whose squared deviations sum to so many times a band's samples have bent the fit.
HARMFUL_SQUARES = 3
BRIGHT = 1.0  # standard deviations of the scene: true saturation lies above this
# Weaker stripes, in standard deviations of the noise, are left alone: the subspace removes them
# as noise. Without denoising the "noise" is mostly detail, and more caution pays.
LEAST_STRIPE, LEAST_STRIPE_IF_DENOISING = 3.0, 1.0

_NOISY = 0.06  # the misfit's variance over the signal's
Value = TypeVar("Value")


def first_faults(training: Training, sample: Window) -> Instrument:
    """Return what shows without a model: stuck rows and columns, and the stored values' levels."""
    axes = [Lines(training.shape, axis) for axis in (0, 1)]
    levels = threads.begin(lambda: Levels.of(sample))
    return Instrument(tuple(Family.with_stuck_cells(axes, training)), levels())


def misfit_is_noise(em: EM) -> bool:
    """Else it is detail, which the user wants kept."""
    subspace = em.subspace
    return em.regime.denoise or bool(np.median(subspace.noise_variance) > _NOISY * subspace.signal)


def examine_afresh(faults: Instrument, em: EM, sample: Window) -> tuple[Examiner, Examination]:
    """Examine the sample with EM's model of the scene, and fit the law of the spikes to it."""
    slopes = 0.0 if faults.photons is None else faults.photons.slopes
    predictor = Predictor.of(em.subspace, em.mixture, faults.levels.quanta, slopes)
    least_cut = 0 if misfit_is_noise(em) else LEAST_CLEAN_CUT
    examiner = Examiner(faults, predictor, em.regime.dense, least_cut)
    examination = examiner.examine(sample)
    return replace(examiner, law=examination.law, company=examination.company), examination


def refit_voxel_faults(examiner: Examiner, examination: Examination, is_noisy: bool) -> Instrument:
    """Refit censoring, codes and, if the misfit `is_noisy` and not just detail, photon noise."""
    found, predictor, faults = examination.corrected, examiner.predictor, examiner.faults
    samples, subspace = found.samples, predictor.subspace
    predictions = predictor.predictions(examination.scores, samples)

    at = np.flatnonzero(found.flags == Fault.SATURATED)
    bands, spreads = samples.bands[at], np.linalg.norm(subspace.loadings, axis=1) + 1e-30
    brightness = (predictions[at] - subspace.mean[bands]) / spreads[bands]
    is_bright = bool(len(at) and np.median(brightness) > BRIGHT)
    censors = is_bright and not faults.levels.seldom_saturates

    residuals = found.as_cube(np.where(found.kept, samples.values - predictions, np.nan))
    some = some_of(found.flags < Fault.SATURATED)
    bands, predictions, noise = samples.bands[some], predictions[some], examiner.noise
    is_spike, photons, noise = found.flags[some] == Fault.SPIKE, None, noise[bands]
    if is_noisy:
        signal = predictor.smooth_predictions(examination.scores, found.grid.shape, samples)[some]
        pixels, own = samples.voxels(some)[0], samples.values[some] - predictions.astype(float)
        beside = residuals.reshape(found.grid.values.shape)[pixels - 1, bands]
        given = (array[~is_spike] for array in (bands, signal, own, beside, samples.weights[some]))
        photons = PhotonNoise.fit(len(subspace.mean), *given)
    if photons is not None:
        noise *= np.sqrt(photons.relative_variance(predictions, bands))
    stored = found.grid.samples.values[some]
    codes = Codes.fit(bands, stored, predictions, noise, is_spike, faults.levels.quanta)
    return replace(faults, censors=censors, codes=codes, photons=photons)


def refit_stripes(
    examiner: Examiner, training: Training, whole: Examination | None, denoise: bool, search: bool
) -> tuple[Family, ...]:
    """Return the refitted families and, if a `search` finds one, a slanted family besides.

    `whole` is the examination of the whole scene, if it has only one tile.
    """
    at_hand = (examiner.evidence(whole), whole.corrected.lines) if whole else None

    def evidence_of(tile: Window) -> tuple[Evidence, list[np.ndarray]]:
        examination = examiner.examine(tile)
        return examiner.evidence(examination), examination.corrected.lines

    def over_tiles(work: Callable[[Evidence, list[np.ndarray]], Value]) -> Iterator[Value]:
        if at_hand:
            return iter([work(*at_hand)])
        return training.over_tiles(lambda tile: work(*evidence_of(tile)))

    families = list(examiner.faults.families)
    if search and not any(family.lines.slope for family in families):
        found = direction.search((at_hand or evidence_of(training.tiles[0]()))[0])
        if found is not None:
            pixels = math.prod(training.shape[:2])
            points = np.concatenate(list(over_tiles(lambda tile, _: found.points(tile, pixels))))
            families += Family.with_stuck_cells([found.lines(points, training.shape)], training)

    def profile(tile: Evidence, known: list[np.ndarray]) -> list[Profiles]:
        numbers = known + [family.lines.numbers(tile.places) for family in families[len(known) :]]
        return threads.each(
            lambda k: Profiles.of(
                tile, families[k].lines, numbers[k].reshape(tile.scores.shape[:2])
            ),
            range(len(families)),
        )

    parts = over_tiles(profile)
    totals = [own.widened(f.lines.count) for f, own in zip(families, next(parts), strict=True)]
    for more in parts:
        for total, own in zip(totals, more, strict=True):
            total.add(own)
    least = LEAST_STRIPE_IF_DENOISING if denoise else LEAST_STRIPE
    variance = examiner.noise.astype(float) ** 2
    subspace = replace(examiner.predictor.subspace, noise_variance=variance)
    is_rough = bool(examiner.company and examiner.company.largest_feature)
    pairs = zip(families, totals, strict=True)
    refitted = threads.each(lambda pair: pair[0].refit(pair[1], subspace, least, is_rough), pairs)
    return tuple(family for family in refitted if not (family.lines.slope and family.is_sound))


def would_change_noise(examination: Examination, kept_before: np.ndarray) -> bool:
    """Tell whether the samples that are newly dropped or kept matter to some band's fit."""
    found, bands = examination.corrected, len(examination.law.scales)
    changed = found.kept != kept_before
    squares = examination.deviations[changed].astype(float) ** 2
    sums = np.bincount(found.samples.bands[changed], squares, bands)
    return bool(np.any(sums > HARMFUL_SQUARES * len(changed) / bands))
