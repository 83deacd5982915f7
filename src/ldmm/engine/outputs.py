"""The files that one restoration writes: the cube and, on request, its error bars and mask."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ldmm.cube import Header, Origin
from ldmm.engine.tile import Piece, working_type
from ldmm.io import atomic
from ldmm.io.reading import Reader
from ldmm.io.writing import Target, cast, plan_target


@dataclass(frozen=True)
class Outputs:
    cube: Path
    std: Path | None = None
    filled: Path | None = None
    report: Path | None = None
    dtype: str | None = None
    format: str | None = None
    overwrite: bool = False

    def targets(
        self,
        reader: Reader,
        header: Header,
        gaps: np.ndarray | bool = False,
        extremes: tuple[float, float] = (0, 0),
    ) -> dict[str, Target]:
        shape, dtype = reader.source.shape, reader.source.dtype
        targets = {
            "cube": plan_target(
                self.cube,
                shape,
                self.dtype or dtype,
                header,
                format=self.format,
                gaps=gaps,
                extremes=extremes,
            )
        }
        bare = replace(
            header, nodata=None, offsets=None, good_bands=None, metadata={}, _origin=Origin()
        )
        if self.std is not None:
            targets["std"] = plan_target(self.std, shape, working_type(dtype), bare)
        if self.filled is not None:
            targets["filled"] = plan_target(
                self.filled, shape, np.uint8, replace(bare, scales=None)
            )
        return targets

    def check(self, reader: Reader, targets: dict[str, Target], copies: int = 1) -> None:
        paths = [path for target in targets.values() for path in target.files]
        atomic.check_writable(
            paths + ([self.report] if self.report else []),
            copies * sum(target.nbytes for target in targets.values()),
            overwrite=self.overwrite,
            inputs=reader.files,
        )


def encode(piece: Piece, targets: dict[str, Target], denoise: bool) -> dict[str, np.ndarray]:
    """Return a tile's layers as their files will store them."""
    target, known = targets["cube"], ~np.isnan(piece.cube)
    cube = np.empty(piece.cube.shape, target.dtype)
    good = target.header.good_bands
    for row, (values, stored, observed) in enumerate(
        zip(piece.cube, piece.data, piece.observed, strict=True)
    ):
        if good is not None:  # bad bands keep what they held
            values = np.where(good, values, stored)
        cube[row] = target.encode(values, known[row])
        if not denoise and stored.dtype == cube.dtype:  # floats cannot carry every 64-bit integer
            np.copyto(cube[row], stored, where=observed)
    layers = {"cube": cube}
    if "std" in targets and piece.std is not None:
        layers["std"] = cast(piece.std, targets["std"].dtype)
    if "filled" in targets:
        layers["filled"] = piece.filled.astype(np.uint8)
    return layers
