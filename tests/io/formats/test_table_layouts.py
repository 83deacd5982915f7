"""Which cells of a table are its spectra: the layouts that programs and people really save."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.io.reading import open_reader
from tests.io.examples import seen

pytestmark = pytest.mark.filterwarnings("error")

NM = 400 + 12.5 * np.arange(24)
SHIFTS = np.round(1800 - 40 * np.arange(24) - 0.1 * np.arange(24) ** 2, 2)
OVERLAP = np.r_[np.linspace(400, 1000, 12), np.linspace(980, 2500, 12)].round(1)
SPECTRA = (500 + 300 * np.sin(np.add.outer(np.arange(12), np.arange(24) / 3))).round(1)
SPECTRA += np.random.default_rng(0).integers(-20, 20, SPECTRA.shape)
NAMES = [f"leaf {letter}" for letter in "abcdefghijkl"]
PLACES = [(2.5 * x - 3, 2.5 * y + 10) for y in range(3) for x in range(4)]


def save(rows, between=","):
    Path("a.csv").write_text("".join(between.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return "a.csv"


def columns(*titles, axis=NM, before=(), after=()):
    return [
        *titles,
        *(map(float, row) for row in np.column_stack([*before, axis, SPECTRA.T, *after])),
    ]


def rows(*titles, labels=NAMES):
    return [
        *titles,
        *([*np.ravel(label), *own] for label, own in zip(labels, SPECTRA, strict=True)),
    ]


def long(*titles, places=PLACES):
    pairs = zip(places, SPECTRA, strict=True)
    return [
        *titles,
        *([*np.ravel(at), *pair] for at, own in pairs for pair in zip(SHIFTS, own, strict=True)),
    ]


XY_PAIRS = np.column_stack([own for spectrum in SPECTRA for own in (NM, spectrum)])
LISTS = {
    "a unit alone": (
        columns(["cm-1", *(f"Sample {n}" for n in range(1, 13))], axis=SHIFTS),
        SHIFTS,
    ),
    "another language": (columns(["Wellenlänge", *NAMES]), NM),
    "x and y": (columns(["x", *(f"y{n}" for n in range(1, 13))]), NM),
    "numbered samples": (columns(["", *(f"Sample {n}" for n in range(101, 113))]), NM),
    "concentrations": (columns(["Wavelength (nm)", *range(0, 60, 5)]), NM),
    "temperatures": (columns(["Wavelength", *range(20, 80, 5)]), NM),
    "sizes": (columns(["λ", *(f"{n} nm" for n in range(5, 65, 5))]), NM),
    "an index": (columns(["", "wavelength", *NAMES], before=[np.arange(24)]), NM),
    "pixel numbers": (columns(["Pixel", "Wavelength", *NAMES], before=[np.arange(24) + 90]), NM),
    "two axes": (columns(["nm", *NAMES, "Energy (eV)", "FWHM"], after=[1240 / NM, 0 * NM + 9]), NM),
    "pandas' own titles": (columns(["", *range(12)]), NM),
    "names and units": (columns(["Wavelength", *NAMES], ["nm", *["a.u."] * 12]), NM),
    "numbers among titles": (
        columns(["Name", *NAMES], ["Time", *range(12)], ["nm", *["A"] * 12]),
        NM,
    ),
    "a pair to a spectrum": (
        [[w for name in NAMES for w in (name, "")], ["Wavelength (nm)", "Abs"] * 12, *XY_PAIRS],
        NM,
    ),
    "a trailing delimiter": ([["wavelength", *NAMES], *([*row, ""] for row in columns())], NM),
    "a footer": ([["Date", "today"], *columns(), [], ["[Comments]"], ["Scans", 32]], NM),
    "columns that overlap": (columns(["wavelength", *NAMES], axis=OVERLAP), OVERLAP),
    "zero in the corner": ([[0, *np.arange(12) / 2], *columns()], NM),
    "rows that overlap": (rows(["id", *OVERLAP]), OVERLAP),
    "numbered rows": (rows(["Wavelength", *NM], labels=range(1, 13)), NM),
    "high numbers": (rows(["id", *NM], labels=range(101, 113)), NM),
    "kinetics": (rows(["Time (s)", *NM], labels=np.arange(12) / 2), NM),
    "untitled times": (rows(["", *NM], labels=np.arange(12) / 2), NM),
    "units in titles": (rows(["", *(f"{n} nm" for n in NM)]), NM),
    "prefixes": (rows(["", *(f"refl_{n}" for n in NM)]), NM),
    "band names above": (rows(["id", *(f"B{n + 1}" for n in range(24))], ["wavelength", *NM]), NM),
    "units below": (rows(["id", *NM], ["", *["nm"] * 24]), NM),
    "widths below": (rows(["wavelength", *NM], ["fwhm", *[9] * 24]), NM),
    "the index's name below": (rows(["wavelength", *NM], ["sample", *[""] * 24]), NM),
    "R's row names": (rows([f"X{n}" for n in NM]), NM),
    "scattered places": (rows(["x", "y", *NM], labels=SPECTRA[:, :2]), NM),
    "one line of places": (rows(["x", "y", *NM], labels=[(n, 5) for n in range(12)]), NM),
    "a long line scan": (long(["#X", "#Wave", "#Intensity"], places=np.arange(12) / 2), SHIFTS),
}


@pytest.mark.parametrize("name", LISTS)
def test_a_list_is_read_and_written_back(name):
    cube = ldmm.read(save(LISTS[name][0]))
    assert_array_equal(cube.data[:, 0], SPECTRA)
    assert_array_equal(cube.wavelengths, LISTS[name][1])
    ldmm.write("b.csv", cube)
    assert Path("b.csv").read_text("utf-8-sig") == Path("a.csv").read_text("utf-8")
    ldmm.write("b.csv", cube.data + 0.5, like=cube)
    assert_array_equal(seen("b.csv")[:, 0], SPECTRA + 0.5)


JITTERED = np.add(PLACES, np.random.default_rng(0).uniform(-0.02, 0.02, (12, 2))).round(3)
MAPS = {
    "WiRE": long(["#X", "", "#Y", "", "#Wave", "", "#Intensity"]),
    "no titles": long(),
    "shuffled": [["X (µm)", "Y (µm)", "Raman shift (cm-1)", "Counts"], *long()[::-1]],
    "a fixed Z": long(["x", "y", "z", "wavenumber", "I"], places=[(*at, 7) for at in PLACES]),
    "LabSpec": rows(["", "", *SHIFTS], labels=np.fliplr(PLACES)),
    "a shaky stage": rows(["X", "Y", *SHIFTS], labels=JITTERED),
    "by columns": [["x", "y", *SHIFTS], *sorted(rows(labels=PLACES))],
}


@pytest.mark.parametrize("name", MAPS)
def test_a_map_is_read_and_written_back(name):
    cube = ldmm.read(save(MAPS[name], "\t"))
    order = np.argsort(-cube.wavelengths)
    assert_array_equal(cube.wavelengths[order], SHIFTS)
    assert_array_equal(cube.data[..., order], SPECTRA.reshape(3, 4, 24))
    ldmm.write("b.csv", cube.data + 0.5, like=cube)
    assert_array_equal(seen("b.csv"), cube.data + 0.5)
    assert len(Path("b.csv").read_text("utf-8-sig").splitlines()) == len(MAPS[name])


def test_a_place_with_no_row_is_missing_and_the_summary_says_how_it_was_read(cli):
    table = rows(["X", "Y", *SHIFTS], labels=PLACES)
    del table[6]
    assert np.argwhere(~ldmm.read(save(table)).observed.all(axis=2)).tolist() == [[1, 1]]
    told = cli("restore", "a.csv", "-o", "b.csv", "--method", "apg")
    assert "wavelengths in line 1, placed by X and Y on a map of 3 × 4" in told.out
    assert "lacks the 24 values of the map" in told.err
    assert "a spectrum in each row" in cli("info", "a.csv").out


@pytest.mark.parametrize(
    "table", [columns(["nm", *NAMES], ["", *SPECTRA[:, 0]]), rows(["id", "", *NM[1:]])]
)
def test_values_with_no_wavelength_are_pointed_out(table):
    with pytest.warns(ldmm.LdmmWarning, match="no wavelength"):
        ldmm.read(save(table))


def test_two_readings_are_refused_with_the_flag():
    save(rows(["", *NM], labels=300 + 10 * np.arange(12)))
    with pytest.raises(ldmm.LdmmError, match=r"both column 1 and line 1.*--band-axis 0"):
        ldmm.read("a.csv")
    assert_array_equal(seen("a.csv", band_axis=1)[:, 0], SPECTRA)
    assert_array_equal(seen("a.csv", band_axis=0)[:, 0], SPECTRA.T)


@pytest.mark.parametrize("title", ["id", "time", ""])
def test_labels_are_no_wavelengths(title):
    save(
        rows(
            [title, *(f"colour {chr(97 + n)}" for n in range(24))],
            labels=range(101 if title else 0, 113 if title else 12),
        )
    )
    with pytest.warns(ldmm.LdmmWarning, match="a spectrum in each row"):
        assert_array_equal(seen("a.csv")[:, 0], SPECTRA)


def test_spectra_that_all_rise_are_no_wavelengths():
    np.savetxt("a.txt", rising := np.cumsum(SPECTRA, axis=1))
    with pytest.warns(ldmm.LdmmWarning, match="a spectrum in each row"):
        assert_array_equal(seen("a.txt")[:, 0], rising)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long(["x", "y", "shift", "counts"]) + long()[:1], "pivot it"),
        ([["x", "y", "shift", "counts", "error"], *([*row, 1] for row in long())], "pivot it"),
        (columns(["nm", *NAMES, "nm"], after=[NM + 1]), "different wavelengths"),
        (columns(["nm", *NAMES], ["4OO", *range(12)]), "Line 2 .* has no wavelength"),
        (long(["x", "y", "shift", "counts"], ["", 1, 500, 7]), "Line 2 .* for its place"),
    ],
)
def test_what_would_be_misread_is_refused(table, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        ldmm.read(save(table))


@pytest.mark.parametrize("wavelengths", [OVERLAP, np.roll(NM, 7)[::-1] % 97 + 400, NM[:3]])
def test_our_own_lists_are_read_again(wavelengths):
    np.save("a.npy", spectra := SPECTRA[:, : len(wavelengths)])
    cube = ldmm.read("a.npy", band_axis=1)
    cube.wavelengths = wavelengths
    ldmm.write("a.csv", cube)
    assert_array_equal(seen("a.csv")[:, 0], spectra)
    assert_allclose(ldmm.read("a.csv").wavelengths, wavelengths)


@pytest.mark.parametrize("shape", [(300, 400), (30_000, 4)])
def test_a_table_keeps_to_its_room_or_is_refused_first(rng, shape):
    pd.DataFrame(
        rng.random(shape).round(4), columns=[f"{n + 400} nm" for n in range(shape[1])]
    ).to_csv("a.csv", index=False)
    outcomes = []
    for room in (1.5e6, 6e6):
        tracemalloc.start()
        try:
            with open_reader("a.csv", room=room) as reader:
                outcomes.append(reader.source.shape[::2])
        except ldmm.LdmmError as error:
            outcomes.append("Raise --max-memory" in str(error))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < room
    assert outcomes == [True, shape]
