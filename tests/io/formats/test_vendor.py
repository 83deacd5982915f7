"""Vendors' files, of kinds that RosettaSciIO can also write."""

import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from tests.io.examples import DATA


def signal(data):
    axes = [
        {
            "name": name,
            "size": size,
            "navigate": name != "Energy",
            "offset": 2.0,
            "scale": 0.5,
            "units": unit,
            "index_in_array": n,
        }
        for n, (name, size, unit) in enumerate(
            zip(
                ("y", "x", "Energy")[-data.ndim :],
                data.shape,
                ("um", "um", "eV")[-data.ndim :],
                strict=True,
            )
        )
    ]
    return {
        "data": data,
        "axes": axes,
        "metadata": {"General": {}, "Signal": {"signal_type": ""}},
        "original_metadata": {},
    }


@pytest.mark.parametrize("data", [DATA, DATA[0]], ids=["map", "line scan"])
def test_a_file_read_lazily(cli, data):
    from rsciio.ripple import file_writer

    file_writer("a.rpl", signal(data.astype("f4")))
    cube = ldmm.read("a.rpl")
    assert_array_equal(cube.data.squeeze(), data)
    assert_allclose(cube.wavelengths, 2 + np.arange(5) / 2)
    assert cube.wavelength_units == "eV"
    assert "also an input" in cli("restore", "a.rpl", "-o", "a.raw", "--overwrite", code=1).err


def test_a_damaged_file_is_a_plain_error():
    for name in ("a.wdf", "a.dm4", "a.bcf"):
        Path(name).write_bytes(bytes(600))
        with pytest.raises(ldmm.LdmmError, match=name):
            ldmm.read(name)


def test_without_the_library_the_extra_is_named(monkeypatch):
    Path("a.wdf").write_bytes(b"WDF1")
    monkeypatch.setitem(sys.modules, "rsciio", None)
    with pytest.raises(ldmm.LdmmError, match=r"hsi-ldmm\[vendors\]"):
        ldmm.read("a.wdf")
