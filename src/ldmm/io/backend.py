"""What a format's module declares: how it is recognised, what it can hold, and its functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ldmm.io.source import Content, Request, Source


def _alone(path: Path) -> list[Path]:
    return [path]


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str  # of its module, and for --format
    title: str
    suffixes: tuple[str, ...] = ()
    # Given a file and its first bytes: whether it is this format's, whatever its ending.
    recognises: Callable[[Path, bytes], bool]

    open: Callable[[Request], Source]
    input_files: Callable[[Path], list[Path]] = _alone  # that make up a cube
    names_band_axis: bool = False
    reads_windows: bool = True

    write: Callable[[list[Path], Content], None]
    output_files: Callable[[Path], list[Path]] = _alone  # that `write` receives, in order
    holds_metadata: bool = True
    most_bands: float = float("inf")
    most_bytes: float = float("inf")
    # For a format that is written whole: its version that is written by windows, at any size.
    larger: str | None = None
    stored_types: Mapping[str, str] = field(default_factory=dict)  # for types that it lacks


def starts_with(*signatures: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, start: start.startswith(signatures)
