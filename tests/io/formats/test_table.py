"""Tables of spectra, as spreadsheets and instruments save them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, WAVELENGTHS, seen

SPECTRA = np.array([[1.5, -2, 3, 1250.25, 5], [6, 7, np.nan, 9, 1], [0.5, 4, 2, 8, 3]])
ROWS = "name,400.25,500,600,700,800\na,1.5,-2,3,1250.25,5\nb,6,7,,9,1\nc,0.5,4,2,8,3\n"
COLUMNS = (
    "Wavelength (nm),a,b,c\n400.25,1.5,6,0.5\n500,-2,7,4\n600,3,,2\n700,1250.25,9,8\n800,5,1,3\n"
)
SPELLINGS = {
    "plain": str.encode,
    "Excel": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "European": lambda text: (
        text.replace(",", ";").replace(".", ",").replace("1250", "1.250").encode()
    ),
    "told": lambda text: f"sep=|\n{text.replace(',', '|')}".encode(),
    "quoted": lambda text: (
        "".join(f'"{line}"\n'.replace(",", '","') for line in text.splitlines())
        .replace("1250", "1,250")
        .encode()
    ),
    "padded": lambda text: (text.replace("\n", ",,\n").replace(",", ", ") + ",,,\n\n").encode(),
    "errors": lambda text: text.replace(",,", ",#N/A,").replace("-2", "−2").encode(),
    "preamble": lambda text: f"Exposure,2 s\n# made in Århus\n\n{text}".encode("cp1252"),
    "spaces": lambda text: (
        text.replace(",,", ",NaN,").replace(" (nm)", "").replace(",", "   ").encode()
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("text", [ROWS, COLUMNS], ids=["rows", "columns"])
def test_any_dialect_is_read_and_written_back(text, spelling):
    Path("a.csv").write_bytes(SPELLINGS[spelling](text))
    cube = ldmm.read("a.csv")
    assert_array_equal(cube.data[:, 0], SPECTRA)
    assert_array_equal(cube.wavelengths, WAVELENGTHS)
    ldmm.write("b.csv", cube.data + 0.125, like=cube)
    assert_array_equal(seen("b.csv")[:, 0], SPECTRA + 0.125)


def test_labels_and_unchanged_cells_stay_and_formulas_become_text():
    Path("a.csv").write_text(ROWS.replace("\na,1.5,", "\n=1+1,1.50,"))
    cube = ldmm.read("a.csv")
    ldmm.write("b.csv", np.nan_to_num(cube.data, nan=8), like=cube)
    assert Path("b.csv").read_text() == ROWS.replace("\na,1.5,", "\n'=1+1,1.50,").replace(
        ",,", ",8.0,"
    )


def test_positions_and_pandas_index_are_no_bands():
    frame = pd.DataFrame(SPECTRA, columns=[f"X{own}" for own in WAVELENGTHS])
    frame.insert(0, "y", 7.0)
    frame.assign(target=[0, 1, 0]).to_csv("a.csv")
    assert_array_equal(seen("a.csv")[:, 0], SPECTRA)


def test_a_total_is_no_spectrum_and_a_column_without_a_wavelength_is_named():
    rows = [f"{row},{n or 'moisture'}\n" for n, row in enumerate(ROWS.splitlines())]
    Path("a.csv").write_text("".join(rows) + "Total,8,9,5,1267.25,9,6\n")
    with pytest.warns(ldmm.LdmmWarning, match="no wavelength, and stay as they are: moisture"):
        assert_array_equal(seen("a.csv")[:, 0], SPECTRA)


def test_bare_numbers_are_rows_and_a_notice():
    np.savetxt("a.txt", SPECTRA)
    with pytest.warns(ldmm.LdmmWarning, match="a spectrum in each row.*--band-axis"):
        assert_array_equal(seen("a.txt")[:, 0], SPECTRA)
    assert_array_equal(seen("a.txt", band_axis=0)[:, 0], SPECTRA.T)
    np.savetxt("b.txt", np.c_[WAVELENGTHS, SPECTRA.T])
    assert_array_equal(seen("b.txt")[:, 0], SPECTRA)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS.replace(",7,", ",seven,"), "line 3, column 3"),
        (ROWS.replace(",7,", ","), "Line 3 "),
        ("leaf,wave,counts\n" + "a,1,5\na,2,6\nb,1,7\nb,2,8\n", "pivot it"),
        ('1,"1,250",3\n4,5,6\n', "decimals or thousands"),
        ("no numbers\nat all\n", "no table of numbers"),
    ],
)
def test_what_cannot_be_told_is_refused(text, message):
    Path("a.csv").write_text(text)
    with pytest.raises(ldmm.LdmmError, match=message):
        ldmm.read("a.csv")


def test_a_cube_gets_a_row_to_a_pixel():
    ldmm.write("a.csv", ldmm.Cube(DATA, wavelengths=WAVELENGTHS))
    assert_array_equal(pd.read_csv("a.csv", index_col=[0, 1]).loc[2, 1], DATA[2, 1])
    assert_array_equal(seen("a.csv"), DATA)
    assert_array_equal(seen("a.csv", band_axis=1)[:, 0], DATA.reshape(12, 5))
