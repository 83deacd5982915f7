"""Write an HDF5 or NetCDF-4 output as a copy of its input, with only the cube replaced.

Instruments' own readers need groups, text and attributes that no rebuilt file would have.
"""

import shutil
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ldmm.cube import Header, stored_as
from ldmm.errors import notice
from ldmm.io import cf
from ldmm.io.formats import hdf5_file
from ldmm.io.named import Container, Original
from ldmm.io.record import RECORD
from ldmm.io.source import Content

_UPDATED = {"nodata", "metadata", "good_bands"}  # in a copy


def _changes(header: Header, original: Original) -> set[str]:
    before = original.header._entries()
    return {
        key
        for key, value in header._entries().items()
        if key != "_origin" and repr(cf.plain(value)) != repr(cf.plain(before[key]))
    }


def write_copy(path: Path, content: Content, format: str) -> bool:
    """Return False, and write nothing, if the output cannot be a copy."""
    header, container = content.header, Container.of(content.header)
    if (original := container.original) is None or header._origin.format != format:
        return False
    changes = _changes(header, original)
    if "good_bands" in changes and (
        header.good_bands is None or "good_bands" not in container.list_names
    ):
        changes.add("its bad-band list")
    reasons = {
        f"{original.path.name} has changed or gone": not original.is_unchanged,
        "the cube has another shape": content.shape != original.shape,
        f"{', '.join(sorted(changes - _UPDATED))} changed": bool(changes - _UPDATED),
    }
    is_ours = RECORD in container.axis_names
    if not is_ours and any(reasons.values()):
        reason = next(text for text, holds in reasons.items() if holds)
        notice(f"The output is built anew, without its input's groups and text, since {reason}.")
    if any(reasons.values()) or (is_ours and changes):
        return False

    shutil.copyfile(original.path, path)
    with hdf5_file.for_writing(path, "r+") as file:
        cube = file[container.variable]
        is_signed_twin = "_Unsigned" in cube.attrs and cube.dtype.kind != "f"
        as_read = cf.Decoder.of(hdf5_file.attributes(cube), cube.dtype, Header(), 1).dtype
        # A virtual or external cube lives in other files, which must not be written through.
        in_place = not (cube.is_virtual or cube.external or cube.scaleoffset is not None)
        if not (in_place and as_read.newbyteorder("=") == content.dtype):
            cube, is_signed_twin = _recreate(cube, content), False
        _write_voxels(cube, content, container.band_axis, path.with_name("spool"), is_signed_twin)

        if "nodata" in changes and (marker := stored_as(header.nodata, content.dtype)) is not None:
            cube.attrs["_FillValue"] = np.array([marker]).astype(cube.dtype)
        if "good_bands" in changes and header.good_bands is not None:
            good = file[container.list_names["good_bands"]]
            good[...] = header.good_bands.reshape(good.shape)
        before = original.header.metadata
        for key in before.keys() - header.metadata.keys():
            cube.attrs.pop(key, None)
        edited = {k: v for k, v in header.metadata.items() if repr(v) != repr(before.get(k))}
        cube.attrs.update(hdf5_file.storable(edited))
    return True


def _recreate(old: h5py.Dataset, content: Content) -> h5py.Dataset:
    """Replace a dataset by an empty one of the content's type, with all its other properties."""
    file, name, dtype = old.file, old.name, content.dtype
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
    for axis, attached in zip(old.dims, scales, strict=True):
        for scale in attached:
            axis.detach_scale(scale)
    del file[name], old

    new = file.create_dataset(name, track_order=True, **layout)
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
    for axis, attached, label in zip(new.dims, scales, labels, strict=True):
        for scale in attached:
            axis.attach_scale(scale)
        if label:
            axis.label = label
    return new


def _write_voxels(
    cube: h5py.Dataset, content: Content, band_axis: int, spool: Path, is_signed_twin: bool
) -> None:
    def fill(dataset: h5py.Dataset) -> None:
        for rows, strip in content.strips:
            index = [rows, slice(None)]
            index.insert(band_axis, slice(None))
            stored = np.moveaxis(strip, 2, band_axis) if cube.ndim == 3 else strip[..., 0]
            dataset[tuple(index[: cube.ndim])] = (
                stored.astype(cube.dtype) if is_signed_twin else stored
            )

    if cube.chunks is None:
        fill(cube)
        return
    # A strip cuts through many chunks, each of which would be compressed over and over.
    try:
        with hdf5_file.for_writing(spool) as file:
            fill(plain := file.create_dataset("cube", cube.shape, cube.dtype))
            for chunk in cube.iter_chunks():
                cube[chunk] = plain[chunk]
    finally:
        spool.unlink(missing_ok=True)
