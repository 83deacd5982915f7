"""A table's text, kept compressed and read by lines, so that a large one takes little memory."""

import codecs
import gzip
import io
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ldmm.errors import MemoryLimitError
from ldmm.text import likely_encodings, size_text

_BYTES_PER_CHARACTER = 40  # of a line, once it is split into cells


def too_large(path: Path, room: float) -> MemoryLimitError:
    return MemoryLimitError(
        f"{path} is a text table, which is read whole, and needs more than the {size_text(room)} "
        "of memory that is left for it. Raise --max-memory, or save it as NumPy or HDF5."
    )


@dataclass(frozen=True)
class Text:
    """A compressed copy of the file. An output is written from it, as the file may be gone."""

    packed: bytes = b""
    encoding: str = "utf-8"
    is_marked: bool = False  # whether a copy needs a byte order mark, for Excel to read it right

    @classmethod
    def of(cls, path: Path, room: float) -> "Text":
        if path.stat().st_size > room:
            raise too_large(path, room)
        with path.open("rb") as file:
            start = file.read(4)
            file.seek(0)
            with gzip.GzipFile(fileobj=(packed := io.BytesIO()), mode="wb", compresslevel=1) as own:
                shutil.copyfileobj(file, own)
        is_marked = start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE))
        longest = int(room // _BYTES_PER_CHARACTER)
        for encoding in likely_encodings(start):
            try:
                with cls(packed.getvalue(), encoding)._opened() as stream:
                    while line := stream.readline(longest):
                        is_marked |= not line.isascii()
                        if len(line) == longest:
                            raise too_large(path, room)
                break
            except UnicodeError:
                continue
        return cls(packed.getvalue(), encoding, is_marked)

    def _opened(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(gzip.open(io.BytesIO(self.packed)), self.encoding, newline="")

    def lines(self) -> Iterator[str]:
        """Yield each with a plain newline. Some programs on Windows end lines with CR CR LF."""
        before = ""
        with self._opened() as stream:
            for line in stream:
                if not (before.endswith("\r") and line == "\r\n"):
                    yield line.lstrip("\ufeff").rstrip("\r\n\0\x1a") + "\n"
                before = line

    def some_lines(self, count: int = 32) -> list[str]:
        """Return the first line, and up to twice `count` others at even steps."""
        kept: list[str] = []
        step = 1
        for number, line in enumerate(self.lines()):
            if number % step == 0:
                kept.append(line)
            if len(kept) > 2 * count:
                kept, step = kept[::2], 2 * step
        return kept
