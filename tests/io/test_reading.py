"""Windows, and files that must be refused."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ldmm
from ldmm.io.reading import open_reader
from tests.io.examples import DATA, NAMES, every_format


@every_format
def test_windows(format):
    ldmm.write(NAMES[format], DATA, format=format)
    with open_reader(NAMES[format]) as reader:
        assert_array_equal(reader.window(slice(1, 3), slice(2, 4))[0], DATA[1:3, 2:4])


def test_fortran_ordered_npy():
    np.save("a.npy", np.asfortranarray(DATA))
    assert_array_equal(ldmm.read("a.npy").data, DATA)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "bare.npy"])
def test_pickles_are_refused(name):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", cube=DATA, extra=np.array([Trap()]))
    Path("bare.npy").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(ldmm.LdmmError, match="pickle"):
        ldmm.read(name)
    assert not Path("unpickled").exists()


def test_absurd_sizes_are_refused():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cube", (10**6, 10**6, 100), "f4", chunks=(8, 8, 8))
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6, 100)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("a.h5", "a.npy"):
        with pytest.raises(ldmm.LdmmError, match="1000000 × 1000000 × 100"):
            ldmm.read(name)


@every_format
@pytest.mark.parametrize("share", [0, 0.3, 0.7])
def test_files_cut_short_get_a_plain_error(format, share):
    ldmm.write(NAMES[format], np.random.default_rng(0).random((20, 20, 20)), format=format)
    path = Path("a.img" if format == "envi" else NAMES[format])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ldmm.LdmmError, match="copy it again"):
        ldmm.read(NAMES[format])


def test_notices_point_at_the_callers_line():
    np.save("a.npy", np.ones((4, 5)))
    with pytest.warns(ldmm.LdmmWarning) as told:
        ldmm.restore(ldmm.read("a.npy"), method="apg")
    assert [own.filename for own in told] == [__file__] * 2
