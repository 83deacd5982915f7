"""The files that one restoration writes: the cube and, on request, its error bars and masks."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ldmm.cube import Header
from ldmm.engine import component_files
from ldmm.engine.components import USUAL_MOST
from ldmm.engine.plan import Plan
from ldmm.engine.tile import Piece, working_type
from ldmm.errors import notice
from ldmm.io import atomic
from ldmm.io.reading import Reader
from ldmm.io.writing import Target, cast, plan_target

# Standard deviations, in steps of an integer type. Rounding adds 0.29, and denoising leaves about
# a quarter of the noise, so under the first the rounding would be much of the error.
_NOISE_LOST_TO_ROUNDING, _SPARSE_COUNTS = 3.0, 0.5
_USUAL_NOISE = 0.01  # of the range, for a method that does not estimate it


@dataclass(frozen=True)
class Outputs:
    cube: Path
    std: Path | None = None
    filled: Path | None = None
    flagged: Path | None = None
    report: Path | None = None
    dtype: str | None = None
    format: str | None = None
    overwrite: bool = False
    components: Path | None = None
    replaceable: tuple[Path, ...] = ()  # even without `overwrite`, as resolved paths

    @property
    def named(self) -> list[Path]:
        """Return the files as the user named them. A format may add others."""
        paths = self.cube, self.std, self.filled, self.flagged, self.components, self.report
        return [path for path in paths if path]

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
            header,
            nodata=None,
            offsets=None,
            good_bands=None,
            metadata={},
            _origin=header._origin.for_layer(),
        )
        if self.std is not None:
            targets["std"] = plan_target(self.std, shape, working_type(dtype), bare)
        for layer, path in (("filled", self.filled), ("flagged", self.flagged)):
            if path is not None:
                targets[layer] = plan_target(path, shape, np.uint8, replace(bare, scales=None))
        if self.components is not None:  # their number is known only at the end
            count = min(shape[2], USUAL_MOST)
            targets["components"] = component_files.target_for(
                self.components, reader.source, count
            )
        return targets

    def keeping_signal(self, stored: np.dtype, plan: Plan) -> "Outputs":
        """Return outputs of floats, if whole numbers could not carry the denoised signal."""
        if self.dtype or stored.kind == "f" or not len(plan.scaling.solved):
            return self
        noise = _USUAL_NOISE * np.median(plan.scaling.scales)
        if plan.noise is not None:
            # One faint band is enough to need floats, but one that is nearly empty says little.
            noise = np.quantile(plan.noise[plan.scaling.solved], 0.1, method="lower")
        if plan.settings.denoise and noise < _NOISE_LOST_TO_ROUNDING:
            floats = working_type(stored).name
            notice(
                f"The denoised cube is finer than whole numbers, so {self.cube.name} holds "
                f"{floats}. To round it, pass --dtype {stored.name}."
            )
            return replace(self, dtype=floats)
        if plan.noise is not None and noise < _SPARSE_COUNTS:
            notice("Filled voxels are rounded, which loses faint signal. Pass --dtype float32.")
        return self

    def files(self, targets: dict[str, Target]) -> list[Path]:
        paths = [path for target in targets.values() for path in target.files]
        paths += component_files.table_of(targets["components"]) if self.components else []
        return paths + ([self.report] if self.report else [])

    def check(self, reader: Reader, targets: dict[str, Target], copies: int = 1) -> None:
        atomic.check_writable(
            files := self.files(targets),
            sum(target.disk_bytes + (copies - 1) * target.nbytes for target in targets.values()),
            overwrite=self.overwrite
            or all(not path.exists() or path.resolve() in self.replaceable for path in files),
            inputs=reader.files,
            stale=[path for target in targets.values() for path in target.stale],
        )


def encode(piece: Piece, targets: dict[str, Target]) -> dict[str, np.ndarray]:
    """Return a tile's layers as their files will store them."""
    target, known = targets["cube"], ~np.isnan(piece.cube)
    cube = np.empty(piece.cube.shape, target.dtype)
    good = target.header.good_bands
    for row, (values, stored, untouched) in enumerate(
        zip(piece.cube, piece.data, piece.untouched, strict=True)
    ):
        if good is not None:  # bad bands keep what they held
            values = np.where(good, values, stored)
        cube[row] = target.encode(values, known[row])
        if stored.dtype == cube.dtype:  # floats cannot carry every 64-bit integer
            np.copyto(cube[row], stored, where=untouched)
    layers = {"cube": cube}
    if "std" in targets and piece.std is not None:
        layers["std"] = cast(piece.std, targets["std"].dtype)
    if "filled" in targets:
        layers["filled"] = piece.filled.astype(np.uint8)
    if "flagged" in targets:
        layers["flagged"] = np.minimum(piece.faults, 1)
    return layers
