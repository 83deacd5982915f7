"""Remove the tables and figures that the config no longer asks for."""

import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ldmm.io import atomic

_LISTING = ".made.json"


def remove(folder: Path, wanted: Collection[str]) -> None:
    """Delete what an earlier run listed and is not `wanted`, and list what is.

    Going by the list spares every file of the user's own, such as a copy of an old table.
    """
    listing = folder / _LISTING
    names = sorted(Path(path).relative_to(folder).as_posix() for path in wanted)
    earlier = json.loads(listing.read_text("utf-8")) if listing.exists() else []
    for name in set(earlier) - set(names):
        if (folder / name).resolve().is_relative_to(folder.resolve()):
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # a folder that is not empty stays
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    folder.mkdir(parents=True, exist_ok=True)
    with atomic.staged() as stand_in:
        stand_in(listing).write_text(json.dumps(names, indent=1), "utf-8")
