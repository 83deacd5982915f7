"""What no sound file needs, and what would cost unbounded time or memory. It is refused at once."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ldmm.errors import ReadError
from ldmm.text import shape_text, size_text

MOST_BANDS = 250_000
MOST_FILES = 10_000  # that make up one cube
MOST_ARRAYS = 50_000  # and groups, in one file
_BEST_COMPRESSION = 2000  # deflate reaches about 1000 : 1


def at_most(limit: int, count: int, path: Path, what: str, cure: str) -> None:
    if count > limit:
        raise ReadError(f"{path} has more than {limit:,} {what}, which is the limit. {cure}")


def check_bands(path: Path, count: int) -> None:
    cure = "Check the file's header and --band-axis, or bin the spectra."
    at_most(MOST_BANDS, count, path, "bands", cure)


def check_files(path: Path, count: int) -> None:
    at_most(MOST_FILES, count, path, "files", "Join them into fewer.")


def check_claim(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, others: Iterable[Path] = ()
) -> None:
    """Refuse a size that no compression could have packed into this file and the `others`."""
    if path.is_dir():  # a store leaves out its empty chunks
        return
    claimed = math.prod(shape) * dtype.itemsize
    actual = sum(file.stat().st_size for file in {path, *others})
    if claimed > max(2**30, _BEST_COMPRESSION * actual):
        raise ReadError(
            f"{path} claims {shape_text(shape)} values ({size_text(claimed)}) but is only "
            f"{size_text(actual)} long. Its header is damaged: export or copy it again."
        )
