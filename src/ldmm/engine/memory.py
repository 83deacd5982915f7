"""How much memory a restoration may use."""

import math
from dataclasses import dataclass
from pathlib import Path

import psutil

from ldmm.io.source import Source

PROCESS_BYTES = 300 * 2**20  # Python and the libraries
COMPILER_BYTES = 110 * 2**20  # that a first run takes besides
MAP_BYTES_PER_PIXEL = 3  # whole-scene maps that stay in memory
_MOST_SPARED = 0.4  # of the room
SAFE_SHARE = 0.6


@dataclass(frozen=True)
class Budget:
    limit: float = math.inf
    held: int = 0  # in use whatever the tiles
    binding: bool = True  # else it only sets how many tiles run at once, never how they are cut

    @classmethod
    def for_file(cls, source: Source, limit: float) -> "Budget":
        maps = MAP_BYTES_PER_PIXEL * source.shape[0] * source.shape[1]
        return cls(limit, PROCESS_BYTES + maps + source.resident_bytes)

    @property
    def room(self) -> float:
        return self.limit - self.held

    @property
    def tile_room(self) -> float:
        """Leave room to compile in every run, so that the first one cuts the same tiles."""
        return self.room - min(COMPILER_BYTES, _MOST_SPARED * self.room)


def default_limit() -> int:
    """Return a safe share of the free memory, minding a container's or a cluster job's limit.

    It is rounded down to a coarse step, so that a rerun most likely cuts the same tiles.
    """
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    listing = Path("/proc/self/cgroup")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            file = Path(f"/sys/fs/cgroup/{controller}{folder}", name)
            if file.is_file() and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return int(2 ** (math.floor(2 * math.log2(SAFE_SHARE * min(limits))) / 2))
