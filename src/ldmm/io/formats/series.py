"""Which images in a folder are the bands of one scene, and their order."""

import re
from collections import defaultdict
from pathlib import Path

from ldmm.errors import ReadError
from ldmm.io import limits
from ldmm.io.named import natural_order

_IMAGES = {".tif", ".tiff", ".png", ".jp2", ".bmp", ".pgm", ".jpg", ".jpeg", ".img", ".asc"}
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[a-z](?![a-z]))?")


def images(folder: Path) -> list[Path]:
    found = [p for p in folder.iterdir() if p.suffix.lower() in _IMAGES and p.name[0] != "."]
    limits.check_files(folder, len(found))
    return sorted(found, key=lambda path: natural_order(path.stem))


def band_files(folder: Path) -> list[Path]:
    """Return the largest series of names that differ only in numbers, as B8 and B8A do."""
    series = defaultdict(list)
    for path in (every := images(folder)):
        series[_NUMBER.sub("#", path.name.lower())].append(path)
    largest = max(series.values(), key=len, default=[])
    if len(rivals := [files for files in series.values() if len(files) == len(largest) > 1]) > 1:
        raise _several(folder, rivals[0][0], rivals[1][0])
    if len(largest) < 2:
        return every
    numbers = [_NUMBER.findall(path.stem.lower()) for path in largest]
    fields = [part for field in zip(*numbers, strict=True) for part in _parts(field)]
    varied = [field for field in fields if len(set(field)) > 1]
    # One number tells the bands apart. If it takes two, the other is a scene's or a date's.
    if len(varied) > 1 and all(len(set(field)) < len(field) for field in varied):
        other = next(n for n, number in enumerate(varied[0]) if number != varied[0][0])
        raise _several(folder, largest[0], largest[other])
    keys = [[natural_order(field[n]) for field in varied] for n in range(len(largest))]
    return [largest[n] for n in sorted(range(len(largest)), key=keys.__getitem__)]


def _parts(field: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Split numbers like 1.1, 1.2 … 1.30 at the dot: they count, and are no decimals."""
    if not all(re.fullmatch(r"\d+\.\d+", number) for number in field):
        return [field]
    wholes, counts = zip(*(number.split(".") for number in field), strict=True)
    seen = sorted(set(map(int, counts)))
    is_count = seen[0] <= 1 and seen == list(range(seen[0], seen[-1] + 1)) and seen[-1] > 9
    is_padded = any(count != str(int(count)) for count in counts)
    return [wholes, counts] if is_count and not is_padded else [field]


def _several(folder: Path, one: Path, other: Path) -> ReadError:
    return ReadError(
        f"{folder} is a folder with several series of bands, such as {one.name} and "
        f"{other.name}. Put each series in a folder of its own. Several "
        "folders make a stack of dates."
    )
