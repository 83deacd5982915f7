"""EM cannot run away, and the method says when it cannot vouch for its result."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import ldmm
from benchmarks import synthetic
from benchmarks.synthetic import psnr_on
from ldmm.compute.windows import Training, Window
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import coverage
from ldmm.instrument.faults import Search
from ldmm.instrument.model import Instrument
from ldmm.methods.patchgmm.candidates.neighbours import Leftover
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference import em as em_module
from ldmm.methods.patchgmm.inference.em import EM
from ldmm.methods.patchgmm.regime import Regime
from ldmm.methods.patchgmm.validation.error_bars import ErrorBars
from ldmm.methods.patchgmm.validation.held_out import HeldOut
from ldmm.methods.patchgmm.validation.trial import Trial

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def started(cube, observed):
    em, grid = EM(Regime(False, False)), Grid.of(Window.at(cube * observed, observed))
    em.start(grid)
    em.take([grid])
    return em


def test_em_lowers_its_objective_until_it_has_converged(small, known, rng):
    em = started(small, known)
    for _ in range(3):
        em.round()
    assert em.objectives[2] < em.objectives[1] < em.objectives[0]
    assert not em.converged
    em.fit(rng)
    assert em.converged
    assert em.objectives[-1] < em.objectives[2]


def test_a_step_that_overshoots_is_taken_back(small, known):
    em = started(small, known)
    for _ in range(4):
        em.round()
    best = min(em.objectives)
    em.subspace = replace(em.subspace, mean=em.subspace.mean + np.arange(12) % 2)
    em.round()
    em.round()
    assert em.objectives[-2] > best + 1
    assert em.objectives[-1] < best + 0.1


def test_an_empty_band_is_not_taken_to_be_known_exactly(small, known, rng):
    small[..., 5] = 0
    em = started(small, known)
    em.fit(rng)
    assert em.subspace.noise_variance[5] > 1e-3 * em.subspace.noise_variance.mean()


def test_a_fit_that_stops_short_says_so(small, known, monkeypatch):
    monkeypatch.setattr(em_module, "_MOST_ROUNDS", 2)
    with pytest.warns(ldmm.LdmmWarning, match="did not converge"):
        assert not ldmm.restore(small, known, find_faults=False).converged


def trial_of(cube, guess, denoise, rng):
    observed = np.ones(cube.shape, bool)
    grid = Grid.of(Window.at(cube.astype("f4"), observed))
    rows, judges = HeldOut.of(observed, denoise, rng).trial(grid, (0, 0), rng)
    spectra = guess.reshape(grid.values.shape).astype("f4")
    draft = Draft(spectra, np.full_like(spectra, 0.05), np.ones(cube.shape[2]))
    return Trial(Regime(denoise, True), rows, draft, *judges, denoise, rng)


def test_what_neighbours_can_predict_goes_back_and_noise_does_not(rng):
    signal, noise = synthetic.fields(rng, (50, 50), 30, 3), rng.normal(size=(50, 50, 30))
    trial = trial_of(signal + noise, 0 * signal, True, rng)
    proposal = Leftover.fit(trial)[1]
    assert trial.weights_of(proposal)[0] > 0.8
    assert np.std(proposal.spectra.reshape(signal.shape) - signal) < 0.4
    assert Leftover.fit(trial_of(noise, 0 * noise, True, rng)) is None


def test_one_far_held_out_sample_counts_in_full(rng):
    cube = rng.normal(0, 0.01, (30, 30, 20))
    trial = trial_of(cube, 0 * cube, False, rng)
    trial.values[0] = 5
    errors = ErrorBars.fit(trial, fits=True).squared_errors(trial.grid, trial.draft.variance)
    # Its square, and as much again for the standard error of a sum that is all one term.
    assert errors.mean() == pytest.approx(2 * 25 / len(trial.values), rel=0.05)


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_spikes_that_could_be_real_count_in_the_estimate(pines, rng):
    truth = ndimage.gaussian_filter1d(pines[:50, :50], 4)[..., ::4]
    tracks = ndimage.maximum_filter1d(rng.random(truth.shape) < 0.001, 2)
    truth = np.where(tracks, 0.5 * truth.max() + 0.5 * truth, truth)
    values, observed = damage(truth, "random", 0.6, 0, 0)
    result = ldmm.restore(values, observed)
    assert result.flagged[tracks & observed].mean() > 0.5
    assert result.estimated_psnr < psnr_on(~observed, result.cube, truth) + 3


def test_a_cube_that_the_model_does_not_fit_gets_a_notice_and_no_figure(cli, rng):
    cube = np.where(rng.random((30, 30, 20)) < 0.3, rng.random((30, 30, 20)), np.nan)
    with pytest.warns(ldmm.LdmmWarning, match="does not fit this cube"):
        assert ldmm.restore(cube).estimated_psnr is None
    np.save("in.npy", cube)
    done = cli("restore", "in.npy", "-o", "out.npy")
    assert "none, as the model does not fit" in done.out
    assert " dB" not in done.out


def test_the_summary_gives_the_rank(cli, rng):
    np.save(
        "in.npy", damage(synthetic.mixture(rng, (36, 36, 70), 24, 1.5), "random", 1, 0.01, 0)[0]
    )
    out = cli("restore", "in.npy", "-o", "out.npy", "--denoise").out
    assert int(re.search(r"Rank +(\d+) spectral components", out)[1]) == pytest.approx(24, abs=1)


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.slow
def test_the_estimate_and_bars_hold_on_a_missing_run_of_bands(pines):
    truth, observed = pines[60:108, 60:108, 40:100], np.ones((48, 48, 60), bool)
    observed[10:26, :, 20:34] = False
    result = ldmm.restore(truth, observed)
    # A rare material lies only in the gap, where nothing can judge it.
    errors = np.sum((result.cube - truth) ** 2, axis=2, keepdims=True)
    common = ~observed & (errors < np.sort(errors, axis=None)[-20])
    true = psnr_on(common, result.cube, truth) + 20 * np.log10(np.ptp(truth))
    assert -6 < result.estimated_psnr - true < 3
    assert coverage(result.cube, result.std, truth, ~observed) > 0.8


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_no_estimate_claims_to_cover_bands_without_any_sample(cli, small, known):
    known[..., 4:7] = False
    assert ldmm.restore(small, known, fill_bands=True).estimated_psnr is None
    np.save("in.npy", np.where(known, small, np.nan))
    out = cli("restore", "in.npy", "-o", "out.npy", "--fill-bands").out
    assert "leaves out the interpolated bands" in " ".join(out.split())


def stripes_in(truth, rate, noise):
    values, observed = damage(truth, "random", rate, noise, 0)
    training = Training.whole(Window.at(values * observed, observed))
    return Instrument.learn(training, Search(denoise=noise > 0))[0].striped_bands


def test_the_still_axis_of_a_rotating_disc_is_no_stripe(rng):
    y, x = np.indices((64, 64))[..., None] - 31.5
    radius = np.hypot(x, y / 0.6)
    line = np.exp(-((np.arange(120) - 60 - 25 * np.tanh(radius / 8) * x / radius) ** 2) / 4.5)
    disc = np.exp(0.4 * synthetic.fields(rng, (64, 64), 1, 1.5) - radius / 14) * (0.05 + line)
    assert not stripes_in(disc / disc.max(), 1, 0.01)


def test_small_sources_are_no_photon_noise(cli, rng):
    cube = np.zeros((48, 48, 90))
    cube[*rng.integers(48, size=(2, 150))] = synthetic.lines(rng, 150, 90, 2)
    cube = ndimage.gaussian_filter(cube, 0.8, axes=(0, 1))
    np.save("in.npy", cube + rng.normal(0, 0.002, cube.shape))
    out = cli("restore", "in.npy", "-o", "out.npy", "--denoise", "--fast").out
    assert "none found" in out
    assert "grows with the signal" not in out
