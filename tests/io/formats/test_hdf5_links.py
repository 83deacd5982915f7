"""Cubes behind links, in other files, or under several names."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ldmm
from ldmm.io.reading import files_of
from tests.io.examples import DATA, gappy, seen


def save(path, **arrays):
    with h5py.File(path, "a") as file:
        file.update(arrays)
    return path


def save_virtual(path, name, source, shape=DATA.shape):
    layout = h5py.VirtualLayout(shape, "f4")
    layout[:] = h5py.VirtualSource(source, "d", shape)
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout)
    return path


LINKS = {
    "virtual": lambda: save_virtual("a.h5", "d", "raw.h5"),
    "virtual twice": lambda: save_virtual("a.h5", "d", save_virtual("between.h5", "d", "raw.h5")),
    "array": lambda: save("a.h5", d=h5py.ExternalLink("raw.h5", "/d"), mask=DATA[..., 0]),
    "group": lambda: save("a.h5", entry=h5py.ExternalLink("raw.h5", "/"), mask=DATA[..., 0]),
}


@pytest.mark.parametrize("link", LINKS)
def test_the_file_behind_a_cube_is_an_input(cli, link):
    before = Path(save("raw.h5", d=gappy())).read_bytes()
    assert_array_equal(seen(LINKS[link](), band_axis=2), gappy())
    assert Path("raw.h5").resolve() in [path.resolve() for path in files_of("a.h5")]
    assert "also an input" in cli("restore", "a.h5", "-o", "raw.h5", "--overwrite", code=1).err
    ldmm.write("b.h5", DATA + 1.0, like=ldmm.read("a.h5", band_axis=2))
    assert Path("raw.h5").read_bytes() == before
    Path("raw.h5").unlink()
    assert_array_equal(seen("b.h5", band_axis=2), DATA + 1)
    with pytest.raises(ldmm.LdmmError, match=r"raw\.h5, which is missing"):
        ldmm.read("a.h5")


def test_raw_files_are_found_beside_theirs():
    Path("in").mkdir()
    Path("in/voxels").write_bytes(DATA.tobytes())
    with h5py.File("in/a.h5", "w") as file:
        file.create_dataset("cube", DATA.shape, DATA.dtype, external=[("voxels", 0, DATA.nbytes)])
    assert_array_equal(seen("in/a.h5", band_axis=2), DATA)


def test_other_arrays_that_a_new_folder_would_lose_get_a_notice():
    save_virtual(save("a.h5", cube=DATA), "height", save("raw.h5", d=DATA[..., 0]), (3, 4))
    Path("out").mkdir()
    with pytest.warns(ldmm.LdmmWarning, match="read as zeros.*height"):
        ldmm.write("out/b.h5", ldmm.read("a.h5", band_axis=2))


def test_every_name_of_the_cube_has_the_new_values():
    with h5py.File(save("a.h5", first=DATA, soft=h5py.SoftLink("/first")), "a") as file:
        file["deep/second"], file["deep/loop"] = file["first"], file["/"]
    for name in ("first", "soft", "deep/second"):
        cube = ldmm.read("a.h5", variable=name, band_axis=2)
    ldmm.write("b.h5", DATA + 0.5, like=cube, dtype="f4")
    with h5py.File("b.h5") as file:
        assert_array_equal(
            [file[name] for name in ("first", "soft", "deep/second")], [DATA + 0.5] * 3
        )


def test_nexus_names_the_cube_and_its_axes():
    with h5py.File(save("a.nxs", other=DATA + 1), "a") as file:
        file["entry/counts"] = DATA.transpose(0, 2, 1)
        file["entry"].attrs.update(NX_class="NXdata", signal="counts", axes=["y", "energy", "x"])
    assert_array_equal(seen("a.nxs"), DATA)


def test_a_file_that_is_open_in_h5py():
    for mode in ("r", "r+"):
        with h5py.File("a.h5" if Path("a.h5").exists() else save("a.h5", cube=DATA), mode):
            assert_array_equal(seen("a.h5", band_axis=2), DATA)


def test_a_missing_filter_names_the_package():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cube", DATA.shape, "f4", compression=40_000, allow_unknown_filter=True)
    with pytest.raises(ldmm.LdmmError, match=r"filter 40000.*pip install hdf5plugin"):
        ldmm.read("a.h5")


def test_an_image_with_scales_can_change_its_type():
    with h5py.File(save("a.h5", cube=DATA, y=np.arange(3)), "a") as file:
        file["y"].make_scale()
        file["cube"].dims[0].attach_scale(file["y"])
        file["cube"].attrs["CLASS"] = np.bytes_("IMAGE")
    ldmm.write("b.h5", ldmm.read("a.h5", band_axis=2), dtype="f4")
    with h5py.File("b.h5") as file:
        assert (file["cube"].attrs["CLASS"], file["cube"].dims[0][0].name) == (b"IMAGE", "/y")
