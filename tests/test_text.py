"""Text as people type it."""

from hypothesis import given
from hypothesis import strategies as st

from ldmm.text import band_list, decode, parse_size


@given(st.integers(1, 4000), st.sampled_from("KMGT"), st.sampled_from(["", "B", "iB", " "]))
def test_sizes(number, unit, ending):
    expected = number * 1024 ** (1 + "KMGT".index(unit))
    assert (
        parse_size(f"{number}{unit}{ending}")
        == parse_size(f"{number}.0 {unit.lower()}")
        == expected
    )


@given(st.text("aé€Ж\n "), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]))
def test_decoding(text, encoding):
    assert decode(f"a{text}".replace("\n", "\r\n").encode(encoding)) == f"a{text}"


def test_band_lists():
    assert band_list([7, 0, 1, 2]) == "1-3, 8"
