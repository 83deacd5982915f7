"""Write an HDF5 or NetCDF-4 output as a copy of its input, with only the cube replaced.

Instruments' own readers need groups, text and attributes that no rebuilt file would have.
"""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ldmm.cube import Header, stored_as
from ldmm.errors import notice
from ldmm.io import cf
from ldmm.io.formats import hdf5_conventions, hdf5_file, hdf5_links
from ldmm.io.named import Container
from ldmm.io.source import Content


def write_copy(path: Path, content: Content, format: str) -> bool:
    """Return False, and write nothing, if the output cannot be a copy."""
    header, container = content.header, Container.of(content.header)
    if (original := container.original) is None or header._origin.format != format:
        return False
    has_list = header.good_bands is not None and "good_bands" in container.list_names
    updated = ("nodata", "metadata", *["good_bands"] * has_list)
    changes, reason = original.changes(header), original.why_no_copy(header, content.shape, updated)
    if reason and not container.is_ours:
        notice(f"The output is built anew, without its input's groups and text, since {reason}.")
    if reason or (container.is_ours and changes):
        return False

    shutil.copyfile(original.path, path)
    with hdf5_file.for_writing(path, "r+") as file:
        _bring_in(file, str(container.variable), original.path)
        cube = file[container.variable]
        as_read = cf.Decoder.of(hdf5_file.attributes(cube), cube.dtype, Header(), 1).dtype
        is_signed_twin = as_read != cube.dtype
        # A virtual or external cube lives in other files, which must not be written through.
        in_place = not (cube.is_virtual or cube.external or cube.scaleoffset is not None)
        if not (in_place and as_read.newbyteorder("=") == content.dtype):
            cube, is_signed_twin = _recreate(cube, content, path), False
        _write_voxels(cube, content, path.with_name("spool"), is_signed_twin)

        if "nodata" in changes and (marker := stored_as(header.nodata, content.dtype)) is not None:
            cube.attrs["_FillValue"] = np.array([marker]).astype(cube.dtype)
        if "good_bands" in changes and header.good_bands is not None:
            good = file[container.list_names["good_bands"]]
            good[...] = header.good_bands[: good.size].reshape(good.shape)
        before = original.header.metadata
        for key in before.keys() - header.metadata.keys():
            cube.attrs.pop(key, None)
        edited = {k: v for k, v in header.metadata.items() if repr(v) != repr(before.get(k))}
        cube.attrs.update(hdf5_file.storable(edited))
        if container.variance:
            file[container.variance].attrs[hdf5_conventions.STALE] = 1
            notice(
                f"In {path.name}, the signal's variance describes only the input. For the "
                "result's own errors, pass --std FILE (Result.std)."
            )
    return True


def _bring_in(file: h5py.File, name: str, original: Path) -> None:
    """Replace an external link on the way to the cube by a copy of what it leads to."""
    parts = name.split("/")
    for prefix in ("/".join(parts[:depth]) for depth in range(1, len(parts) + 1)):
        if isinstance(file.get(prefix, getlink=True), h5py.ExternalLink):
            with hdf5_links.open_plainly(original) as source:
                del file[prefix]
                file.copy(source[prefix], prefix, expand_soft=True, expand_external=True)


def _recreate(old: h5py.Dataset, content: Content, path: Path) -> h5py.Dataset:
    """Replace a dataset by an empty one of the content's type, with all its other properties."""
    file, dtype = old.file, content.dtype
    names = [own.name for own in hdf5_links.walk(file, path, follow=False) if own.node == old]
    scales, labels = [axis.values() for axis in old.dims], [axis.label for axis in old.dims]
    attributes = {
        key: (old.attrs[key], old.attrs.get_id(key).dtype)
        for key in old.attrs
        if key not in ("DIMENSION_LIST", "DIMENSION_LABELS", "_Unsigned")
    }
    marker = stored_as(content.header.nodata, dtype)
    layout: dict[str, Any] = {"shape": old.shape, "dtype": dtype, "fillvalue": marker}
    if old.chunks:
        layout |= {"chunks": old.chunks, "maxshape": old.maxshape, "shuffle": old.shuffle}
    if old.compression in ("gzip", "lzf"):
        layout |= {"compression": old.compression, "compression_opts": old.compression_opts}
    stored = old.dtype
    old.attrs.pop("CLASS", None)  # HDF5 lets no image have scales, though files do
    for axis, attached in zip(old.dims, scales, strict=True):
        for scale in attached:
            axis.detach_scale(scale)
    for name in names:
        del file[name]
    del old

    new = file.create_dataset(names[0], track_order=True, **layout)
    file.update(dict.fromkeys(names[1:], new))
    for axis, attached, label in zip(new.dims, scales, labels, strict=True):
        for scale in attached:
            axis.attach_scale(scale)
        if label:
            axis.label = label
    for key, (value, kind) in attributes.items():
        is_in_voxel_type = key.lower() in cf.NODATA_KEYS or (
            key in cf.RANGE_KEYS and kind == stored
        )
        if not is_in_voxel_type:
            new.attrs.create(key, value, dtype=kind)
        elif key in content.header.metadata:
            new.attrs[key] = np.array(
                content.header.metadata[key], float if dtype.kind != "f" else dtype
            )
        elif marker is not None:
            new.attrs[key] = np.full(np.shape(value), marker)
    return new


def _write_voxels(cube: h5py.Dataset, content: Content, spool: Path, is_signed_twin: bool) -> None:
    axes = content.header._origin.axes or content.axes()
    if is_signed_twin:
        strips = ((rows, strip.astype(cube.dtype)) for rows, strip in content.strips)
        content = replace(content, strips=strips)
    if cube.chunks is None:
        content.store(cube, axes)
        return
    # A strip cuts through many chunks, each of which would be compressed over and over.
    try:
        with hdf5_file.for_writing(spool) as file:
            content.store(plain := file.create_dataset("cube", cube.shape, cube.dtype), axes)
            for chunk in cube.iter_chunks():
                cube[chunk] = plain[chunk]
    finally:
        spool.unlink(missing_ok=True)
