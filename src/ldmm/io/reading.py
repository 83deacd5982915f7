"""Open any file as a cube, and work out which voxels are missing."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import psutil

from ldmm.axes import Axes
from ldmm.cube import Cube, find_observed
from ldmm.errors import InputError, LdmmError, MemoryLimitError, ReadError, notice
from ldmm.io import band_axis as band_axes
from ldmm.io import companion, dates, formats, limits
from ldmm.io.backend import Format
from ldmm.io.companion import EVERYTHING
from ldmm.io.source import Request, Source
from ldmm.text import shape_text, size_text

_MOST_AXES = 8
PathLike = str | os.PathLike[str]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Parsers meet a damaged file with errors of every kind; turn them all into one of ours."""
    try:
        yield
    except (LdmmError, MemoryError, Warning):
        raise
    except FileNotFoundError as error:
        raise ReadError(f"{path} does not exist. Check the name and the folder.") from error
    except PermissionError as error:
        raise ReadError(f"No permission to read {error.filename or path}. Grant it.") from error
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, ImportError) or re.search("imagecodecs|codec not available", cause):
            package = (
                "imagecodecs"
                if "codec" in cause
                else getattr(error, "name", None) or "'hsi-ldmm[vendors]'"
            )
            raise ReadError(
                f"{path} needs a missing package ({cause}). To read it: pip install {package}"
            ) from error
        raise ReadError(
            f"{path} cannot be read ({cause}). "
            "It is damaged, cut short or not a real-valued cube: export or copy it again."
        ) from error


def _open(request: Request) -> tuple[Format, Source]:
    with explained(request.path):
        format = formats.of_input(request.path)
        source = format.open(request)
    if format.names_band_axis and request.band_axis not in (None, 2, -1):
        raise InputError(f"{format.title} files name their band axis. Leave out --band-axis.")
    if source.dtype.kind not in "biuf":
        raise ReadError(f"{request.path} holds {source.dtype} values. Export a real-valued cube.")
    source.header._origin = replace(source.header._origin, format=format.name)
    source.dtype = source.dtype.newbyteorder("=")
    return format, source


@dataclass
class Reader:
    """A source, with the user's word on what else is missing."""

    path: Path
    format: Format
    source: Source
    nodata: Sequence[float] = ()
    mask: Source | None = None
    other_inputs: list[Path] = field(default_factory=list)  # which no output may replace either
    room: float = Request.room  # for each file that goes with it

    @property
    def files(self) -> list[Path]:
        return self.source.files + (self.mask.files if self.mask else []) + self.other_inputs

    def question_band_axis(self) -> None:
        """If an axis is only taken for the bands, say so where that is in doubt."""
        axes, name = self.source.axes, self.path.name
        if not self.source.band_axis_is_guess:
            return
        if len(axes.shape) == 2:
            taken = "an image of one band" if axes.bands is None else "a spectrum in each row"
            notice(
                f"{name} does not name its two axes, so it is read as {taken}. For a line scan or "
                "a table, pass --band-axis: 1 for a spectrum in each row, or 0 for one in each "
                "column."
            )
            return
        rows, columns, bands = band_axes.middle(self.source.shape)
        likely = band_axes.by_content(*(array[..., bands] for array in self.window(rows, columns)))
        if likely in (0, 1) or (likely is None and not self.format.has_bands_last):
            advice = (
                "If they are not, pass --band-axis."
                if likely is None
                else f"The values suggest --band-axis {axes.roles[likely]}."
            )
            which = "the last" if axes.bands == len(axes.shape) - 1 else f"axis {axes.bands}"
            notice(
                f"{name} does not name its axes, so the bands are guessed to be {which} "
                f"of {shape_text(axes.shape)}. {advice}"
            )

    def window(self, rows: slice, columns: slice = EVERYTHING) -> tuple[np.ndarray, np.ndarray]:
        """Return the stored values, and where they are observed."""
        source = self.source
        with explained(source.files[-1]):
            data = source.read(rows, columns)
        if data.dtype.kind == "c":
            raise ReadError(f"{self.path} holds complex values. Export a real-valued cube.")
        data = data.astype(source.dtype, order="C", copy=False)
        observed = find_observed(
            data, [source.header.nodata, *self.nodata], source.header.good_bands
        )
        if self.mask is not None:
            with explained(self.mask.files[-1]):
                marks = np.ma.filled(self.mask.read(rows, columns), 0)
            observed &= (marks != 0) & (marks == marks)
        return np.ma.getdata(data), observed


def paths_of(given: PathLike | Sequence[PathLike]) -> list[Path]:
    paths = [Path(given)] if isinstance(given, str | os.PathLike) else [*map(Path, given)]
    if not paths:
        raise InputError("The list of files is empty. Give one, or one to a date.")
    limits.check_files(paths[0], len(paths))
    return paths


@contextmanager
def open_reader(
    path: PathLike | Sequence[PathLike],
    *,
    variable: str | None = None,
    band_axis: int | None = None,
    nodata: float | Sequence[float] | None = None,
    mask: PathLike | None = None,
    room: float | None = None,
) -> Iterator[Reader]:
    """`room` is the memory for files that load as they open: by default, all that is free."""
    if band_axis not in (None, *range(-_MOST_AXES, _MOST_AXES)):
        raise InputError(f"The band axis is {band_axis!r}. Give 0, 1 or 2.")
    paths = paths_of(path)
    values = [] if nodata is None else np.array(nodata, object).ravel().tolist()
    with ExitStack() as resources:
        share = (room or psutil.virtual_memory().available) / len(paths)
        opened = [_open(Request(own, resources, variable, band_axis, room=share)) for own in paths]
        format, source = opened[0]
        if len(paths) > 1:
            source = dates.stacked(paths, [part for _, part in opened])
        if source.header.nodata is None and values:
            source.header.nodata = values[0]
        marks = None
        if mask is not None:
            marks = _open_mask(Request(Path(mask), resources, room=share), band_axis, source.axes)
        yield Reader(paths[0], format, source, values, marks, room=share)


def open_beside(request: Request, band_axis: int | None, cube: Axes) -> Source:
    """Open a file that goes with a cube, and is most likely laid out as that is."""
    format, source = _open(request := replace(request, beside=cube))
    if band_axis is not None and not format.names_band_axis and len(cube.shape) == 3:
        _, alike = _open(replace(request, band_axis=band_axis))
        is_scan, is_image = (
            alike.shape[1:] == cube.cube_shape[1:],
            alike.shape[:2] == cube.cube_shape[:2],
        )
        return (
            alike if is_scan or is_image or companion.fits(alike.shape, cube.cube_shape) else source
        )
    return source


def split_variable(text: str) -> tuple[Path, str | None]:
    """Read `file`, or `file:array` for one of several arrays in a file."""
    path, colon, variable = text.rpartition(":")
    is_pair = colon and not Path(text).exists() and Path(path).exists()
    return (Path(path), variable) if is_pair else (Path(text), None)


def open_named(text: str, reader: Reader, band_axis: int | None, resources: ExitStack) -> Source:
    """Open `file` or `file:array` beside a cube. What goes wrong in reading it names that file."""
    path, variable = split_variable(text)
    source = open_beside(
        Request(path, resources, variable, takes_lists=True, room=reader.room),
        band_axis,
        reader.source.axes,
    )

    def read(rows: slice, columns: slice) -> np.ndarray:
        with explained(path):
            return source.read(rows, columns)

    return replace(source, read=read)


def _open_mask(request: Request, band_axis: int | None, cube: Axes) -> Source:
    mask, shape = open_beside(request, band_axis, cube), cube.cube_shape
    if spread := companion.spread_over(mask, cube):
        return spread
    raise InputError(
        f"The mask {request.path} is {shape_text(mask.shape)} but the cube is {shape_text(shape)}. "
        f"Give a mask of that shape, of {shape_text(shape[:2])}, or of one line."
    )


def files_of(path: PathLike) -> list[Path]:
    """Return the files that make up a cube, without reading it: for ENVI there are two."""
    path = Path(path)
    try:
        return formats.of_input(path).input_files(path)
    except (LdmmError, OSError):  # reading it will say why
        return [path]


def read(
    path: PathLike | Sequence[PathLike],
    *,
    variable: str | None = None,
    band_axis: int | None = None,
    nodata: float | Sequence[float] | None = None,
    mask: PathLike | None = None,
) -> Cube:
    """Read a cube, a line scan, a table or a stack of dates, in any format of docs/formats.md.

    Parameters
    ----------
    path
        For ENVI, either the header or the data file. A list of files is a stack of dates.
    variable
        The array to read, if the file holds several cubes.
    band_axis
        The axis that holds the bands, if the file does not say and it is not the last.
    nodata
        Stored values that mark missing voxels, besides any the file declares.
    mask
        A 2-D or 3-D file that is zero where a voxel is missing.

    Returns
    -------
    Cube
        With `data` of shape (rows, columns, bands), in the file's type. A line scan or a table
        has one column, and a stack has the bands of each date in turn. `write` restores the shape.

    Examples
    --------
    >>> import numpy as np, ldmm
    >>> np.save("bands_first.npy", np.ones((5, 20, 30)))
    >>> ldmm.read("bands_first.npy", band_axis=0).data.shape
    (20, 30, 5)
    """
    with open_reader(
        path, variable=variable, band_axis=band_axis, nodata=nodata, mask=mask
    ) as reader:
        source = reader.source
        if source.nbytes > (free := psutil.virtual_memory().available):
            raise MemoryLimitError(
                f"{path} holds {size_text(source.nbytes)}, but only {size_text(free)} of memory "
                "is free. Use the command `ldmm restore`, which works in tiles."
            )
        reader.question_band_axis()
        if source.variance:
            name, own = source.variance
            with explained(reader.path):
                variance = name, own.read(EVERYTHING, EVERYTHING)
            source.header._origin = replace(source.header._origin, variance=variance)
        return Cube(*reader.window(EVERYTHING), **source.header._entries())
