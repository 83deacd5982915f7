"""Spikes, impulses and cosmic rays: samples that are far off, and sharper than the optics allow.

As in L.A.Cosmic (van Dokkum, 2001), an event must stand out from the noise and from the fine
structure round it, and must not spill into the adjacent pixels. But a glint, a boat or a grain can
fill a single pixel too. So it must also be narrower along the bands than the scene's own lines.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which then loads `signal` on first use. That takes a second.
from scipy import ndimage

from ldmm.compute import normal
from ldmm.instrument import sharpness
from ldmm.instrument.events.law import OutlierLaw
from ldmm.instrument.events.runs import Runs
from ldmm.instrument.faults import Fault
from ldmm.instrument.observation import WILD, Observation
from ldmm.instrument.predictor import adjacent, median_of_four
from ldmm.instrument.term import Evidence

_SOME_SAMPLES = 300_000
# In clean data a rare pixel's one telling voxel looks like a small spike, and is worth more. That
# caution ends once the second figure's share of the samples lies beyond the first.
_LEAST_CLEAN_CUT, _COMMON_SPIKES = 12, 1e-3
_CROWDED = 0.05  # of a band's samples: so many outliers are often adjacent by chance
# A single neighbour may be off by chance, so it gives odds of no less than this.
_COINCIDENCE = 0.2
_WIDEST_SPIKE, _WIDEST_RAY = 2, 16  # bands, and at most a third of them
_FOREIGN = 1 / 3  # of a pixel's samples: no ray covers more
_LOWEST_RAY = 9  # deviations: noise hides the shape of a lower one
_COMMON_RAYS = 5  # in as many parts of the spectrum, where a rare material has its lines in a few
_NARROWER = 1.3  # a real line may be so much narrower than those that the cube shows
_BRIGHT = 0.98  # the quantile of each band that shows the lines of rare materials, but no ray


@dataclass(frozen=True)
class Spikes:
    law: OutlierLaw | None = None
    lines: np.ndarray | None = None  # (2, lines): the heights and widths of the scene's own

    def refit(self, evidence: Evidence) -> "Spikes":
        sample, bands = evidence.sample, evidence.sample.values.shape[2]
        sizes = np.abs(_deviations(sample))
        step = np.count_nonzero(sample.kept) // _SOME_SAMPLES + 1
        some, photons = sizes.reshape(-1, bands)[::step], sample.noise.photons
        # The median of counts that are mostly zero says nothing of their spread.
        least = sample.noise.quanta / sample.stds + 1e-2
        least = np.maximum(least, 0.8 * np.sqrt(photons.levels)) if photons else least
        first = np.fmax(_lower_medians(some.T) / normal.MEDIAN_SIZE, least)
        some = some / _fine_structure(sizes / first).reshape(-1, 1)[::step]
        ranges = np.ptp(
            np.quantile(sample.values.reshape(-1, bands)[::step], [0.01, 0.99], axis=0), axis=0
        )
        law = OutlierLaw.fit(some, sample.stds / ranges.clip(0.25, 1), least, sample.model.is_dense)
        clean_cuts = _LEAST_CLEAN_CUT * law.scales
        if (
            not sample.is_noisy
            and np.sum(some > clean_cuts) <= _COMMON_SPIKES * np.isfinite(some).sum()
        ):
            law = OutlierLaw(law.scales, np.maximum(law.cuts, clean_cuts), law.shares)

        scores = sample.prediction.scores[sample.kept.any(axis=2)]
        bright = np.quantile(
            sample.model.factors.spectra(scores[:: len(scores) // 1500 + 1]), _BRIGHT, 0
        )
        window = 2 * _WIDEST_RAY + 1
        _, lines = scipy.signal.find_peaks(bright, prominence=1e-6, width=0, wlen=window)
        return Spikes(law, np.array([lines["prominences"], lines["widths"]]))

    def apply(self, observation: Observation) -> Observation:
        assert self.law is not None
        law, search, plain = self.law, observation.search, observation.prediction.deviations
        if np.all(np.maximum(plain.max(axis=0), -plain.min(axis=0)) <= law.cuts):
            return observation
        sizes = _deviations(observation)
        is_far = np.abs(sizes) > law.cuts
        if not is_far.any():
            return observation
        # Where much of a spectrum is far off, its predictions fail, and can convict nothing.
        is_crowded, counts = law.shares > _CROWDED, observation.kept.sum(axis=2)
        is_foreign = np.sum(is_far & ~is_crowded, axis=2) > _FOREIGN * counts
        is_foreign &= counts >= sharpness.SPECTROMETER_BANDS
        is_far[is_foreign] &= np.abs(observation.values[is_foreign] - 0.5) > WILD
        sizes /= law.scales
        structure = _fine_structure(np.abs(sizes))[..., None]
        is_far &= np.abs(sizes) > structure * (law.cuts / law.scales)
        may_join = ~(is_crowded[1:] | is_crowded[:-1])
        may_join[np.array(search.seams, int) - 1] = False
        runs = Runs.of(sizes / structure, is_far, may_join)
        if not len(runs.starts):
            return observation
        spills, errors, has_one_witness = runs.across_pixels(sizes, structure)
        if not observation.window.is_spatial:
            errors[:] = np.inf
        per_date = search.bands_per_date(sizes.shape[2])
        across = sharpness.evidence(spills, errors, float(np.clip(0.6 / per_date, 0.02, 0.2)))
        across = np.maximum(across, _COINCIDENCE * has_one_witness)

        is_narrow = runs.widths <= np.clip(per_date // 3, 1, _WIDEST_SPIKE)
        are_spikes = self._spikes(observation, runs, sizes, is_narrow, across)
        are_rays, undecided = self._rays(observation, runs, sizes, ~is_narrow, across)
        faulty = runs.mask(are_spikes, sizes.shape)
        if are_rays.any():  # their feet are under the noise
            faulty |= ndimage.maximum_filter1d(runs.mask(are_rays, sizes.shape), 3, axis=2)
        peaks = None
        if undecided.any():
            peaks = (
                runs.mask(undecided, sizes.shape)
                * np.nan_to_num(sizes)
                * law.scales
                * observation.stds
            )
        faulty &= observation.kept
        return observation.noting(
            kept=observation.kept & ~faulty if faulty.any() else observation.kept,
            flags=observation.flagging(faulty, Fault.SPIKE),
            undecided_peaks=peaks,
        )

    def _spikes(
        self,
        observation: Observation,
        runs: Runs,
        sizes: np.ndarray,
        is_narrow: np.ndarray,
        across: np.ndarray,
    ) -> np.ndarray:
        """Judge the narrow runs. Those of a kind are judged together."""
        assert self.law is not None
        search, first = observation.search, runs.voxels[runs.starts]
        bands, ratios = first % sizes.shape[2], across.copy()
        if search.bands_per_date(sizes.shape[2]) >= sharpness.SPECTROMETER_BANDS:
            # The lower flank, since a ray may cover two bands.
            near = runs.stretches(sizes, is_narrow, 1)
            flanks = np.fmin(near[:, 0] / near[:, 1], near[:, 2] / near[:, 1])
            along = sharpness.evidence(flanks.clip(0), 1 / np.abs(near[:, 1]), 0.2)
            ratios[is_narrow] *= np.where(across[is_narrow] > 1, along.clip(1), along)
        is_wild = np.abs(observation.values.ravel()[first] - 0.5) > WILD
        kinds = np.where(self.law.shares[bands] > _CROWDED, bands + 2, is_wild)
        found = np.zeros(len(kinds), bool)
        for kind in np.unique(kinds[is_narrow]):
            own = is_narrow & (kinds == kind)
            if kind < 2:
                is_likely = kind or "spikes" in search.assumed
                found[own] = sharpness.are_faults(ratios[own], 0.9 if is_likely else 0.5)
            else:
                found[own] = _are_scattered(
                    sizes[..., kind - 2], self.law.cuts[kind - 2] / self.law.scales[kind - 2]
                )
        return found

    def _rays(
        self,
        observation: Observation,
        runs: Runs,
        sizes: np.ndarray,
        is_wide: np.ndarray,
        across: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return which wide runs are rays, and which may be but could as well be the scene's."""
        assert self.law is not None and self.lines is not None
        search, count = observation.search, sizes.shape[2]
        rays, undecided = np.zeros((2, len(across)), bool)
        is_assumed, pixels = "spikes" in search.assumed, runs.voxels[runs.starts] // count
        if not is_assumed:  # a ray only adds
            # Gaps can cut one broad feature into several runs, so a pixel's widths are summed.
            widths = np.bincount(pixels, runs.widths * is_wide)[pixels]
            is_wide = is_wide & (runs.tops > _LOWEST_RAY) & (widths <= min(_WIDEST_RAY, count / 3))
            # Where the predictions miss the scene, there are dips as well as peaks.
            own = np.nan_to_num(sizes.reshape(-1, count)[pixels[is_wide]])
            dips = -ndimage.maximum_filter1d(own, 3, axis=1).min(axis=1, initial=0)
            is_wide[is_wide] = own.max(axis=1, initial=0) > 3 * dips
        if not is_wide.any():
            return rays, undecided
        is_lone = sharpness.are_faults(across[is_wide], 0.9 if is_assumed else 0.5)
        is_lone |= across[is_wide] == 1
        # A peak raises the noise of its own bands, which flattens it in the deviations.
        residuals = np.where(observation.kept, observation.values - observation.predicted(), np.nan)
        shapes = runs.stretches(residuals, is_wide, _WIDEST_RAY)
        known, error = np.nan_to_num(shapes), float(np.median(self.law.scales * observation.stds))
        is_sharp = sharpness.along_bands(known, known, error, np.ones(2 * _WIDEST_RAY, bool))
        if observation.window.is_spatial:
            is_lone &= _spill_in_samples(observation, runs, is_wide, known) < sharpness.LEAST_SHOWN
        bands = runs.voxels[runs.starts[is_wide]] % count
        heights = shapes[:, _WIDEST_RAY]
        half_widths = np.sum(shapes > shapes[:, _WIDEST_RAY, None] / 2, axis=1)
        vouch = (self.lines[0] > heights[:, None] / 2) & (
            self.lines[1] < _NARROWER * half_widths[:, None]
        )
        is_odd = is_lone & ~vouch.any(axis=1)
        are_common = len(np.unique(bands[is_odd | (is_lone & is_sharp)] // 4)) >= _COMMON_RAYS
        has_spectra = search.bands_per_date(count) >= sharpness.SPECTROMETER_BANDS
        is_odd_enough = is_odd & are_common & (across[is_wide] > 1)
        rays[is_wide] = is_lone & (is_assumed | (has_spectra & (is_sharp | is_odd_enough)))
        undecided[is_wide] = is_odd & (across[is_wide] > 1) & ~rays[is_wide]
        return rays, undecided


def _spill_in_samples(
    observation: Observation, runs: Runs, chosen: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """Return the share of each wide peak that the adjacent pixels' own samples show.

    Their residuals may not show it, since their fit can absorb a weaker peak. So they are set
    against the peak's own pixel as predicted without it, and matched to the peak's curvature.
    """
    peaks = shapes.clip(0) * (shapes > shapes.max(axis=1, keepdims=True) / 10)
    templates = peaks - ndimage.uniform_filter1d(peaks, _WIDEST_RAY, axis=1)
    cube = np.where(observation.kept, observation.values, np.float32("nan"))
    ground = runs.stretches(observation.predicted(), chosen, _WIDEST_RAY)
    index = np.arange(cube[..., 0].size).reshape(cube.shape[:2])
    own, *others = (
        np.nansum(templates * (runs.stretches(cube, chosen, _WIDEST_RAY, moved) - ground), axis=1)
        for moved in (index, *adjacent(index))
    )
    return median_of_four(*others) / (own + 1e-30)


def _are_scattered(image: np.ndarray, cut: float) -> bool:
    """Tell whether a band's many outliers are adjacent no more often than chance would have it."""
    hits = np.where(np.isfinite(image), np.abs(image) > cut, np.nan)
    hits -= np.nanmean(hits)
    products = np.r_[(hits[1:] * hits[:-1]).ravel(), (hits[:, 1:] * hits[:, :-1]).ravel()]
    shared = np.nansum(products) / max(np.isfinite(products).sum(), 1)
    return bool(shared < sharpness.MOST_SPILL * np.nanmean(hits**2))


def _deviations(observation: Observation) -> np.ndarray:
    """Return them with NaN in the gaps. Counts reach further above their mean than below it."""
    sizes = np.where(observation.kept, observation.prediction.deviations, np.float32("nan"))
    if (photons := observation.noise.photons) and observation.weights is not None:
        # The variance halfway between the prediction and the sample, as a square root would give.
        excess = sizes.clip(0) * np.sqrt(observation.weights)
        sizes /= np.sqrt(1 + excess * (photons.slopes * observation.stds / 2))
    return sizes


def _lower_medians(rows: np.ndarray) -> np.ndarray:
    """Return the median along the last axis, of what is not NaN."""
    places = (np.count_nonzero(np.isfinite(rows), axis=-1, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(rows, axis=-1), places, axis=-1)[..., 0]


def _fine_structure(sizes: np.ndarray) -> np.ndarray:
    """Return each pixel's robust spread, or that of the pixels round it if larger; at least one."""
    own = np.nan_to_num(_lower_medians(sizes) / np.float32(normal.MEDIAN_SIZE))
    own *= np.count_nonzero(np.isfinite(sizes), axis=2) > 1
    return np.maximum(np.maximum(own, ndimage.median_filter(own, 3, mode="mirror")), 1)
