"""The M step of the instrument: refit each of its laws.

Most are fitted to the training sample. The rows and the columns are fitted to the whole scene, tile
by tile, so that a stripe is one stripe however the scene is cut.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Fault, Run, Training, Window
from ldmm.methods.patchgmm.grid import CHUNK
from ldmm.methods.patchgmm.inference.em import EM
from ldmm.methods.patchgmm.instrument.corrected import unbiased
from ldmm.methods.patchgmm.instrument.examiner import Examination, Examiner, Prediction, some_of
from ldmm.methods.patchgmm.instrument.laws import Instrument
from ldmm.methods.patchgmm.instrument.noise import NoiseLaw, twins
from ldmm.methods.patchgmm.instrument.noise.photons import PhotonNoise
from ldmm.methods.patchgmm.instrument.noise.texture import Texture
from ldmm.methods.patchgmm.instrument.outliers import Outliers
from ldmm.methods.patchgmm.instrument.outliers.codes import Codes
from ldmm.methods.patchgmm.instrument.outliers.impulses import Impulses, left_out, loud_bands
from ldmm.methods.patchgmm.instrument.outliers.levels import Levels
from ldmm.methods.patchgmm.instrument.outliers.spikes import LEAST_CLEAN_CUT
from ldmm.methods.patchgmm.instrument.patterns import Patterns
from ldmm.methods.patchgmm.instrument.patterns.family import Family
from ldmm.methods.patchgmm.instrument.patterns.lines import Lines
from ldmm.methods.patchgmm.instrument.patterns.profiles import Profiles
from ldmm.methods.patchgmm.instrument.predictor import Predictor
from ldmm.methods.patchgmm.prior.basis import Basis, leaves_noise
from ldmm.methods.patchgmm.regime import Regime

# Spikes whose squared deviations sum to so many times a band's samples have bent the fit.
_HARMFUL_SQUARES = 3
_BRIGHT = 1.0  # standard deviations of the scene: true saturation lies above this
_MOSTLY_SEEN = 0.6  # of the voxels: with fewer, or with sparse counts, sums have heavy tails
_MOST_TILES, _SOME_PIXELS = 4, 6000
_NOISY = 0.06  # the misfit's variance over the signal's


def first_faults(training: Training, sample: Window, run: Run, regime: Regime) -> Instrument:
    """Return what shows without a model: stuck rows and columns, and the stored values' levels."""
    kinds, axes = run.fault_kinds, [Lines(training.shape, axis) for axis in (0, 1)]
    levels = threads.begin(lambda: Levels.of(sample).only(kinds))
    patterns = Patterns(tuple(map(Family.sound, axes)))
    if "dead" in kinds:
        look = _first_look(training, regime)
        if not look or not all(own.is_sound for own in Family.with_stuck_cells(axes, look)):
            patterns = Patterns(tuple(Family.with_stuck_cells(axes, training)))
    noise = NoiseLaw(has_twins=run.denoise and "noise" in kinds and twins.are_common(sample))
    return Instrument(kinds, patterns, Outliers(levels()), noise, regime.dense)


def _first_look(training: Training, regime: Regime) -> Training | None:
    """Return a part of the scene that may speak for the rest, if it shows no fault."""
    digest = training.digest if regime.effort.screens else None
    return digest if digest and len(digest.tiles) < len(training.tiles) else None


def misfit_is_noise(em: EM) -> bool:
    """Else it is detail, which the user wants kept."""
    is_large = np.median(em.subspace.noise_variance) > _NOISY * em.subspace.signal
    return em.regime.expects_noise or bool(is_large)


def examine_afresh(faults: Instrument, em: EM, sample: Window) -> tuple[Examiner, Examination]:
    """Examine the sample with EM's model of the scene, and fit the laws that rest on that model."""
    slopes = 0.0 if faults.noise.photons is None else faults.noise.photons.slopes
    predictor = Predictor.of(em.subspace, em.mixture, faults.outliers.levels.quanta, slopes)
    least_cut = 0 if misfit_is_noise(em) else LEAST_CLEAN_CUT
    faults = replace(faults, outliers=replace(faults.outliers, impulses=None))
    examiner = Examiner(faults, predictor, least_cut)
    examination = examiner.examine(sample)
    if "spikes" in faults.kinds and (impulses := _impulses(examiner, examination)):
        del examination
        faults = replace(faults, outliers=replace(faults.outliers, impulses=impulses))
        examination = (examiner := replace(examiner, faults=faults)).examine(sample)
    return replace(examiner, far=examination.far), examination


def _impulses(examiner: Examiner, examination: Examination) -> Impulses | None:
    found, predictor = examination.corrected, examiner.predictor
    values = found.as_cube(np.where(found.samples.weights > 0, found.samples.values, np.nan))
    if not (loud := loud_bands(values, examiner.predictions(examination))).any():
        return None
    in_fit = found.in_fit & ~left_out(loud)[found.samples.bands]
    scores = predictor.posterior(found.grid, found.samples, in_fit).means
    quanta = examiner.faults.outliers.levels.quanta
    return Impulses.fit(values, scores[:, : predictor.subspace.rank], loud, quanta)


def refit_outliers(examiner: Examiner, examination: Examination) -> Outliers:
    """Refit censoring and the codes."""
    found, predictor, faults = examination.corrected, examiner.predictor, examiner.faults
    samples, subspace, levels = found.samples, predictor.subspace, faults.outliers.levels
    predictions = predictor.predictions(examination.scores, samples)

    at = np.flatnonzero(found.flags == Fault.SATURATED)
    bands, spreads = samples.bands[at], np.linalg.norm(subspace.loadings, axis=1) + 1e-30
    brightness = (predictions[at] - subspace.mean[bands]) / spreads[bands]
    censors = bool(len(at) and np.median(brightness) > _BRIGHT) and not levels.seldom_saturates

    codes, some = None, some_of(found.flags < Fault.DEAD)
    if "dropouts" in faults.kinds:
        bands, stored = samples.bands[some], found.grid.samples.values[some]
        noise = examiner.noise[bands]
        if (photons := faults.noise.photons) is not None:
            noise *= np.sqrt(photons.relative_variance(predictions[some], bands))
        codes = Codes.fit(
            bands, stored, predictions[some], noise, found.flags[some] >= Fault.SPIKE, levels.quanta
        )
    return replace(faults.outliers, censors=censors, codes=codes)


def refit_noise(examiner: Examiner, examination: Examination, regime: Regime) -> NoiseLaw:
    """Fit the growth with the signal, and then the texture of what that leaves."""
    found, law = examination.corrected, examiner.faults.noise
    # Where the user has said how the noise varies, the signal has had its say.
    photons = _photons(examiner, examination) if found.window.weights is None else None
    if not (regime.denoise and regime.dense) or (photons is None) != (law.photons is None):
        return replace(law, photons=photons, texture=Texture())
    texture = Texture.fit(*found.completed(examiner.predictions(examination)))
    if photons and examiner.faults.outliers.levels.has_floor:  # counts vary with nothing else
        texture = replace(texture, uneven=())
    return replace(law, photons=photons, texture=texture)


def _photons(examiner: Examiner, examination: Examination) -> PhotonNoise | None:
    found, scores = examination.corrected, examination.scores
    samples, some, noise = found.samples, some_of(found.kept), examiner.noise
    residuals = found.as_cube(np.where(found.kept, samples.values, np.nan))
    residuals = (residuals - examiner.predictions(examination)).reshape(len(scores), -1)
    signal = examiner.predictor.smooth_predictions(scores, found.grid.shape, samples)[some]
    pixels, bands = samples.voxels(some)

    def fit() -> PhotonNoise | None:
        own, beside = residuals[pixels, bands].astype(float), residuals[pixels - 1, bands]
        return PhotonNoise.fit(len(noise), bands, signal, own, beside, samples.weights[some])

    if (photons := fit()) is None or not examiner.faults.dense:
        return photons
    # The components that the predictor lacks grow with the signal too. Noise does so without them.
    basis = Basis.of(np.nan_to_num(residuals[:: len(residuals) // _SOME_PIXELS + 1] / noise))
    axes = basis.axes[:, basis.strengths > 1]
    if not leaves_noise(axes.shape[1], len(noise)):
        return photons
    for span in threads.spans(len(residuals), CHUNK):
        residuals[span] -= np.nan_to_num(residuals[span] / noise) @ axes @ axes.T * noise
    return photons if fit() else None


def refit_patterns(
    examiner: Examiner, training: Training, whole: Examination | None, regime: Regime, anew: bool
) -> Patterns:
    """Refit the rows and the columns, after looking `anew` for the patterns of each window's own.

    `whole` is the examination of the whole scene, if it has only one tile.
    """
    before = patterns = examiner.faults.patterns
    if anew:
        patterns = _discovered(
            _with(examiner, before.of_cells()), training, None if before.is_local else whole
        )
    # The rows and the columns have the first claim on what runs along them.
    if patterns.slanted().is_local or before.is_local:
        examiner, whole = _with(examiner, patterns.slanted()), None
    refit = partial(_refit_lines, examiner, patterns, whole, regime)
    if patterns.is_plain and (look := _first_look(training, regime)):
        mean = examiner.predictor.subspace.mean
        if all(family.is_slight(mean, examiner.noise) for family in refit(look).families):
            return patterns.refitted(list(patterns.families))
    return refit(training)


def _refit_lines(
    examiner: Examiner,
    patterns: Patterns,
    whole: Examination | None,
    regime: Regime,
    training: Training,
) -> Patterns:
    def profile(examination: Prediction) -> list[Profiles]:
        tile = examiner.evidence(examination)
        return threads.each(lambda family: Profiles.of(tile, family.lines), patterns.families)

    parts = (
        iter([profile(whole)])
        if whole
        else training.over_tiles(lambda tile: profile(examiner.predict(tile)))
    )
    totals = [
        own.widened(f.lines.count) for f, own in zip(patterns.families, next(parts), strict=True)
    ]
    for more in parts:
        for total, own in zip(totals, more, strict=True):
            total.add(own)
    subspace = replace(
        examiner.predictor.subspace, noise_variance=examiner.noise.astype(float) ** 2
    )
    is_rough = bool(examiner.far and examiner.far.company.largest_feature)
    families = threads.each(
        lambda pair: pair[0].refit(pair[1], subspace, regime.expects_noise, is_rough),
        zip(patterns.families, totals, strict=True),
    )
    return patterns.refitted(families)


def _with(examiner: Examiner, patterns: Patterns) -> Examiner:
    return replace(examiner, faults=replace(examiner.faults, patterns=patterns))


def _discovered(examiner: Examiner, training: Training, whole: Examination | None) -> Patterns:
    """Look in the fullest tile, and in the next ones for as long as its lines are in doubt."""
    first = _discovered_in(examiner, whole or examiner.predict(training.tiles[0]()))
    for load in training.tiles[1:_MOST_TILES] if first.undecided else ():
        found = _discovered_in(examiner, examiner.predict(load()))
        if len(found.coherent) > len(first.coherent):
            return replace(found, partial=first.partial or found.partial)
    return first


def _discovered_in(examiner: Examiner, examination: Prediction) -> Patterns:
    predictions, places = examiner.predictions(examination), examination.corrected.window.places
    cube, rates = unbiased(predictions, *examination.corrected.residuals(predictions))
    del examination
    is_normal = rates.mean() > _MOSTLY_SEEN and not examiner.faults.outliers.levels.has_floor
    patterns = examiner.faults.patterns
    return patterns.discovered(cube, predictions, examiner.noise, rates, places, is_normal)


def would_change_noise(examination: Examination, kept_before: np.ndarray) -> bool:
    """Tell whether the samples that are newly dropped or kept matter to some band's fit."""
    found, bands = examination.corrected, len(examination.far.law.scales)
    changed = found.kept != kept_before
    squares = examination.deviations[changed].astype(float) ** 2
    sums = np.bincount(found.samples.bands[changed], squares, bands)
    return bool(np.any(sums > _HARMFUL_SQUARES * len(changed) / bands))
