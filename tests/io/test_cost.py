"""Files whose reading could take any time or memory. Reads are counted, not timed."""

from contextlib import ExitStack
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ldmm
from ldmm.io import limits, spool
from ldmm.io.formats import folder
from ldmm.io.reading import open_reader
from tests.io.examples import DATA, save_netcdf, save_raster, seen


class Counted:
    def __init__(self, array):
        self.array, self.decoded = array, 0

    def __getitem__(self, index):
        self.decoded += self.array[index].size
        return self.array[index]


@given(st.tuples(*[st.integers(1, 9)] * 3), st.booleans())
def test_each_chunk_is_decoded_once(monkeypatch, chunks, is_masked):
    monkeypatch.setattr(spool, "_LEAST_BLOCK", 16)
    array = np.arange(9 * 8 * 7.0).reshape(9, 8, 7)
    source = Counted(np.ma.masked_where(is_masked & (array % 5 == 0), array))
    with ExitStack() as resources:
        kept = spool.Spool(source, array.shape, array.dtype, chunks, resources)
        for index in [np.s_[2:3, 1:4, 3:4], *(np.s_[:, row : row + 1, :] for row in range(8))] * 2:
            assert_array_equal(np.ma.filled(kept[index], -1), source.array[index].filled(-1))
    assert source.decoded <= 2 * array.size + 6


def test_a_chunk_to_a_band_is_decoded_once(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cube", data=DATA.transpose(2, 0, 1), chunks=(1, 3, 4), compression=1)
    reads, original = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *own: reads.append(1) or original(*own))
    with open_reader("a.h5", band_axis=0) as reader:
        assert_array_equal([reader.window(slice(n, n + 1))[0][0] for n in range(3)], DATA)
    assert len(reads) == 1


@pytest.mark.parametrize("small_bytes", [0, 2**24])  # opened again, or read at once
def test_more_files_than_are_kept_open(monkeypatch, small_bytes):
    monkeypatch.setattr(folder, "_SMALL_BYTES", small_bytes)
    monkeypatch.setattr(folder, "_MOST_KEPT_OPEN", 2)
    Path("bands").mkdir()
    for band in range(5):
        save_raster(f"bands/b{band}.tif", DATA[..., [band]], nodata=band)
    with open_reader("bands") as reader:
        values, observed = map(
            np.concatenate, zip(*(reader.window(slice(n, n + 1)) for n in range(3)), strict=True)
        )
    assert_array_equal(values, DATA)
    assert_array_equal(observed, DATA > 4)
    monkeypatch.setattr(limits, "MOST_FILES", 4)
    with pytest.raises(ldmm.LdmmError, match="more than 4 files"):
        ldmm.read("bands")


@pytest.mark.parametrize(
    ("shape", "message"), [((2, 2, 10**7), "more than 250,000 bands"), ((1, 10**7, 9), "at least")]
)
def test_a_wild_claim_is_refused_before_any_voxel_is_read(cli, monkeypatch, shape, message):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cube", shape, "u1", chunks=(1, 1, 9))
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *_: pytest.fail("it was read"))
    assert message in cli("restore", "a.h5", "-o", "b.npy", "--max-memory", "500M", code=1).err


@pytest.mark.parametrize(
    "format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("unlimited", [None, "alone", "with another"])
def test_classic_netcdf_is_read_by_windows(format, unlimited):
    cube = DATA[:, :3]  # a record of 30 bytes needs padding
    with netCDF4.Dataset("a.nc", "w", format=format) as file:
        for name, size in {"y": None if unlimited else 3, "x": 3, "band": 5}.items():
            file.createDimension(name, size)
        file.createVariable("cube", "i2", ("y", "x", "band"))[:] = cube
        file.createVariable("wavelength", "f8", ("band",))[:] = 400.5 + np.arange(5)
        file["cube"].setncatts({"note": "né", "scale_factor": 0.5})
        if unlimited != "alone":
            file.createVariable("time", "i1", ("y",))[:] = 7, 8, 9
    with open_reader("a.nc") as reader:
        assert_array_equal(reader.window(slice(1, 3), slice(1, 2))[0], cube[1:3, 1:2])
        header = reader.source.header
        assert (reader.source.resident_bytes, header.metadata) == (0, {"note": "né"})
        assert (header.wavelengths[1], header.scales[0]) == (401.5, 0.5)
        assert unlimited == "alone" or header._origin.details.companions["time"].tolist() == [
            7,
            8,
            9,
        ]


def test_every_cut_of_a_classic_file_is_a_plain_error():
    whole = Path(save_netcdf("a.nc", format="NETCDF3_CLASSIC", note="x")).read_bytes()
    assert_array_equal(seen("a.nc"), DATA)
    for length in range(3, len(whole) - 1, 5):
        Path("a.nc").write_bytes(whole[:length])
        with pytest.raises(ldmm.LdmmError):
            ldmm.read("a.nc")
