"""What the report holds, read from its file."""

import base64
import json
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.engine.memory import PROCESS_BYTES
from ldmm.report import maps, page, preview


@pytest.fixture
def report(cli):
    def make(cube, *options):
        ldmm.write("in.npz", cube)
        cli("restore", "in.npz", "-o", "out.npz", "--report", "r.html", *options)
        text = Path("r.html").read_text("utf-8")
        data = re.search(r'type="application/json">(.*?)</script>', text)[1]
        return text, json.loads(data, parse_constant=pytest.fail)

    return make


def panels(text):
    """Leave out the components', which every page has."""
    return set(re.findall(r'<figure id="(?!component)([\w-]+)"', text))


def unpack(text):
    low, high = np.frombuffer(zlib.decompress(base64.b64decode(text)), "u1").reshape(2, -1)
    folded = low + 256 * high.astype(int)
    return np.where(folded % 2, -(folded + 1) // 2, folded // 2)


def assert_shows(block, cube):
    """The block holds the cube's own voxels, to half a step."""
    wanted = cube[np.ix_(block["rows"], block["columns"], block["bands"])]
    levels = np.cumsum(unpack(block["after"])).astype("i2").reshape(-1, *wanted.shape[:2])
    errors = np.moveaxis(levels, 0, 2) * block["steps"] + block["centres"] - wanted
    assert np.nanmax(np.abs(errors) / block["steps"]) < 0.52


def test_a_denoised_cube_has_no_panel_for_gaps_or_faults(report, small, rng):
    noise = np.where(np.arange(12) == 7, 0.06, 0.02) * rng.standard_normal(small.shape)
    text, data = report(small + noise, "--denoise", "--no-find-faults")
    assert panels(text) - {"map-bars"} == {
        "before",
        "after",
        "removed",
        "spectrum",
        "differences",
        "chart-noise",
    }
    assert data["worst"] == 7
    assert_shows(*data["blocks"], ldmm.read("out.npz").data)
    assert_allclose(data["charts"][0]["series"][0]["values"][7], 0.06, rtol=0.2)


def test_the_first_components_and_all_strengths_are_shown(report, small):
    text, data = report(small, "--denoise", "--fast")
    due = ldmm.restore(small, denoise=True, fast=True).components()
    shown = data["components"]
    assert text.count('<figure id="component-') == 4 + 2
    assert np.corrcoef(unpack(shown["maps"][1]["levels"]), due.maps[..., 1].ravel())[0, 1] > 0.99
    assert_allclose(shown["strengths"][:3], 10 * np.log10(due.snr[:3]), atol=0.02)


def test_a_fill_without_error_bars_shows_its_gaps(report, small):
    small[5:9, 3:20, 4:] = small[20, :, 6] = small[..., 2] = np.nan
    text, data = report(small, "--method", "apg")
    assert panels(text) == {"before", "after", "spectrum", "chart-filled", "map-filled"}
    assert (data["worst"], data["restored"][2]) == (6, False)
    assert "Bands left missing: 3." in text
    states = unpack(data["blocks"][0]["states"]).reshape(12, 32, 28)
    assert_array_equal(states[6] == preview.FILLED, np.isnan(small[..., 6]))


def test_faults_that_are_kept_are_a_caution(report, small):
    small[:, 9, 5] = 0
    text, data = report(small)
    assert "Faults are kept as they were" in text
    assert data["worst"] == 5
    assert {"chart-faults", "map-faults"} <= panels(text)


def test_tiles_are_joined_and_thinned_to_fit(report, pines, rng, monkeypatch):
    monkeypatch.setattr(page, "MOST_BYTES", 200_000)
    cube = np.where(rng.random((145, 130, 20)) < 0.5, pines[:, :130, ::10], np.nan)
    limit = f"{PROCESS_BYTES // 2**20 + 12}M"
    text, data = report(cube, "--method", "apg", "--max-memory", limit)
    assert 150_000 < len(text.encode()) <= 200_000
    assert "tiles" in text
    assert "of the\n  145 rows" in text
    for block in data["blocks"]:
        assert_shows(block, ldmm.read("out.npz").data)


def test_with_many_bands_only_some_have_pictures(report, small, rng, monkeypatch):
    monkeypatch.setattr(page, "MOST_BYTES", 150_000)
    cube = small[..., :1] * np.linspace(1, 2, 500)
    cube[..., 333] += 0.1 * rng.standard_normal(small.shape[:2])
    text, data = report(cube, "--method", "apg", "--denoise")
    pictures, spectra = data["blocks"]
    assert data["worst"] == 333
    assert 333 in pictures["bands"]
    assert (len(pictures["rows"]), len(spectra["bands"])) == (32, 500)
    assert f"{len(pictures['bands'])} of the 500 bands have pictures" in text
    assert_shows(spectra, ldmm.read("out.npz").data)


@pytest.mark.parametrize("scale", [1e-200, 1e200, 0])
@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 9, 1), (6, 5, 4)])
def test_odd_cubes(report, rng, shape, scale):
    _, data = report(scale * rng.random(shape), "--denoise", "--band-axis", 2)
    assert_shows(*data["blocks"], ldmm.read("out.npz", band_axis=2).data)


@pytest.mark.parametrize("shape", [(1, 10**6), (10**5, 3), (1640, 1640), (7, 5)])
@pytest.mark.parametrize("pixels", [0, 30, 10**4])
def test_a_lattice_uses_its_share_and_no_more(shape, pixels):
    lattice = preview.Lattice.whole(shape).thinned(pixels)
    assert 0.7 * min(pixels, np.prod(shape), 2000) <= lattice.pixels <= max(pixels, 1)
    assert all(np.all(np.diff(own) > 0) for own in (lattice.rows, lattice.columns))


def test_no_fault_hides_in_a_small_map():
    terms = np.zeros((900, 1100, 3), "f4")
    terms[::97, ::89, 1] = 1
    small = maps._shrunk(
        terms.shape, [(slice(0, 500), terms[:500]), (slice(500, 900), terms[500:])]
    )
    assert len(small) < 400
    assert small.sum() == terms.sum()
