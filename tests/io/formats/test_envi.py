"""ENVI files as users bring them."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ldmm
from ldmm.io.formats import envi, envi_header

DATA = np.arange(24).reshape(2, 3, 4)
CLEAN = """ENVI
description = {café}
samples = 3
lines = 2
bands = 4
header offset = 0
data type = 2
interleave = bip
byte order = 0
wavelength = {400, 500.5, 600, 700}
band names = {a, b, c, d}
"""


def save(text=CLEAN, encoding="utf-8", header="a.hdr", data="a.img", content=None):
    Path(header).write_bytes(text.encode(encoding))
    Path(data).write_bytes(DATA.astype("<i2").tobytes() if content is None else content)
    return header


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("lines", "; bands = 9 {\nlines"), "utf-8"),
        (CLEAN.replace("= 3", "= 3 ; columns").replace("600,", "\n; red\n600,"), "utf-8"),
        (CLEAN + "sensor type =\nfwhm = {}\ndata ignore value = \n", "utf-8"),
        (
            CLEAN.replace(", ", ",\n  ").replace("{400", "{\n400").replace("700}", "700,\n}"),
            "utf-8",
        ),
        (CLEAN.replace(", ", "\n, ").replace("{400", "{\n,400").replace("{a", "{,a"), "utf-8"),
        (
            CLEAN.replace("data type", "Data  TYPE").replace("bip", "BIP").replace(" = ", "="),
            "utf-8",
        ),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace("\n", "\r"), "latin-1"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-le"),
    ],
)
def test_untidy_headers_read_as_the_clean_one(text, encoding):
    cube = ldmm.read(save(text, encoding))
    assert_array_equal(cube.data, DATA)
    assert_array_equal(cube.wavelengths, [400, 500.5, 600, 700])
    assert cube.band_names == list("abcd")
    assert cube.metadata["description"] == "{café}"


@pytest.mark.parametrize("key", ["byte order", "header offset"])
def test_absent_keys_are_assumed_with_a_notice(key):
    with pytest.warns(ldmm.LdmmWarning, match=f"no '{key}'; assuming 0"):
        assert_array_equal(ldmm.read(save(CLEAN.replace(f"{key} = 0\n", ""))).data, DATA)


@pytest.mark.parametrize("code", envi.TYPES)
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize(
    ("interleave", "axes"), [("bsq", (2, 0, 1)), ("bil", (0, 2, 1)), ("bip", (0, 1, 2))]
)
def test_every_layout_gives_the_same_cube(code, order, interleave, axes):
    text = CLEAN.replace("type = 2", f"type = {code}").replace("bip", interleave)
    text = text.replace("order = 0", f"order = {order}").replace("offset = 0", "offset = 5")
    stored = DATA.transpose(axes).astype("<>"[order] + envi.TYPES[code])
    cube = ldmm.read(save(text, content=b"12345" + stored.tobytes()))
    assert_array_equal(cube.data, DATA)
    assert cube.data.dtype == envi.TYPES[code]


@pytest.mark.parametrize(
    ("header", "data"),
    [
        ("a.hdr", "a"),
        ("a.hdr", "a.raw"),
        ("a.bil.hdr", "a.bil"),
        ("A.HDR", "A.DAT"),
        ("v1.2.hdr", "v1.2"),
    ],
)
def test_either_file_finds_its_partner(header, data):
    save(header=header, data=data)
    for name in (header, data):
        assert_array_equal(ldmm.read(name).data, DATA)


@pytest.mark.parametrize(("kept", "lost"), [("a.hdr", "a.img"), ("a.img", "a.hdr")])
def test_a_lost_partner_lists_what_was_tried(kept, lost):
    save()
    Path(lost).unlink()
    with pytest.raises(ldmm.LdmmError, match=f"tried .*{lost}"):
        ldmm.read(kept)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lines = 2", "lines = 3", "has 48 bytes, but its header describes 72"),
        ("lines = 2", "lines = 99999999999999", "has 48 bytes"),
        ("lines = 2", "lines = -2", "'lines = -2'. Set it to a whole number"),
        ("lines = 2", "", "gives no 'lines'"),
        ("lines = 2", "lines = 2\nlines = 1", "two values"),
        ("type = 2", "type = 6", "a real type"),
        ("bip", "abc", "bsq, bil or bip"),
        ("c, d}", "c, d", "never closed"),
        ("ENVI", "HELLO", "not an ENVI header"),
    ],
)
def test_bad_headers(old, new, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        ldmm.read(save(CLEAN.replace(old, new)))


def test_ignore_value_is_compared_before_scaling():
    extra = "data ignore value = 5.0\nreflectance scale factor = 5\ndata gain values = {5,5,5,5}\n"
    assert_array_equal(ldmm.read(save(CLEAN + extra)).observed, DATA != 5)


def test_bad_band_list_as_floats():
    cube = ldmm.read(save(CLEAN + "bbl = {1.000, 0.0e0, 1., 1}\n"))
    assert_array_equal(cube.observed.all(axis=(0, 1)), [True, False, True, True])
    assert_array_equal(cube.data, DATA)


def test_a_list_of_the_wrong_length_is_named_and_kept():
    with pytest.warns(ldmm.LdmmWarning, match="'wavelength' is not a list of 4"):
        cube = ldmm.read(save(CLEAN.replace("400, ", "")))
    assert cube.wavelengths is None
    assert cube.metadata["wavelength"] == "{500.5, 600, 700}"


def test_map_info_and_unknown_keys_come_back_word_for_word():
    extra = "map info = {UTM, 1, 1, 5e5, 4e6, 3, 3, 11, North, WGS-84, units=Meters}\nmy key = 7\n"
    cube = ldmm.read(save(CLEAN + extra))
    assert cube.transform == (5e5, 3, 0, 4e6, 0, -3)
    ldmm.write("b.hdr", cube)
    assert extra in Path("b.hdr").read_text("utf-8")


def test_overwriting_leaves_no_stale_data_file():
    save(data="a.dat")
    ldmm.write("a.hdr", DATA.astype("i2") + 1)
    assert_array_equal(ldmm.read("a.hdr").data, DATA + 1)


@given(st.text("ENVI\n\r{}=;, ab1", max_size=60))
def test_the_parser_raises_only_its_own_error(text):
    with contextlib.suppress(ldmm.LdmmError):
        assert all(key == key.lower() for key in envi_header.parse(f"ENVI\n{text}", "a"))


@given(
    st.text("\n\r{}=;, abé", max_size=30),
    st.lists(st.text("\n{},;x", max_size=4), min_size=4, max_size=4),
)
def test_no_text_can_pose_as_a_field(text, names):
    metadata = {"note": text, f"k{text}": "x", "lines": 9, "other": f"{text}\nlines = 9"}
    ldmm.write(
        "a.hdr", ldmm.Cube(DATA, band_names=[f"n{name}" for name in names], metadata=metadata)
    )
    cube = ldmm.read("a.hdr")
    assert_array_equal(cube.data, DATA)
    assert len(cube.band_names) == 4
    assert len(cube.metadata) == 4  # with `file type`


def test_frame_offsets_and_a_makers_own_ending():
    ldmm.write("a.bil", DATA)
    lines = np.frombuffer(Path("a.bil").read_bytes(), "u1").reshape(len(DATA), -1)
    Path("a.bil").unlink()
    Path("a.hyspex").write_bytes(np.pad(lines, ((0, 0), (6, 2)), constant_values=9).tobytes())
    text = Path("a.hdr").read_text()
    Path("a.hdr").write_text(f"{text}major frame offsets = {{6, 2}}\n")
    ldmm.write("b.hdr", ldmm.read("a.hdr"))
    assert_array_equal(ldmm.read("b.hdr").data, DATA)
    Path("a.hdr").write_text(f"{text}minor frame offsets = {{6, 2}}\n")
    with pytest.raises(ldmm.LdmmError, match="frame offsets"):
        ldmm.read("a.hdr")
