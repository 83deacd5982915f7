"""What `restore` returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ldmm.engine.components import Transform
from ldmm.engine.survey import strips
from ldmm.errors import InputError
from ldmm.io import atomic, objects
from ldmm.methods.options import whole_number
from ldmm.report.in_memory import Restoration
from ldmm.text import shape_text


class Components(NamedTuple):
    """cube ≈ mean + maps @ spectra"""

    maps: np.ndarray  # (rows, columns, components), in units of the input's noise
    spectra: np.ndarray  # (components, bands), in the cube's units
    snr: np.ndarray  # (components,): each map's variance, and so its power over the noise's
    mean: np.ndarray  # (bands,)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A restored cube.

    Attributes
    ----------
    cube : (rows, columns, bands) array
        In the input's units and order of axes; NaN where a voxel is left missing. float32 for
        float32 and for integers of up to 16 bits, else float64.
    std : array like `cube`, or None
        Each voxel's standard deviation, if the method gives one.
    filled : bool array like `cube`
        True where a missing voxel was filled.
    estimated_psnr : float or None
        The expected PSNR on the filled voxels in dB, or on all if a complete cube was denoised.
        The peak is the range of `cube` on the observed voxels that have no fault. None if
        empty bands were interpolated, or if the model does not fit, of which `restore` warns.
    converged : bool
        False if a solver stopped short, of which `restore` also warns.
    flagged : bool array like `cube`
        True where an observed voxel has a fault: a stripe, a spike, a dropout, saturation or a
        dead cell.
    noise : (bands,) array, or None
        Each band's noise as a standard deviation in the input's units, if the method gives it.
    """

    cube: np.ndarray
    std: np.ndarray | None
    filled: np.ndarray
    estimated_psnr: float | None
    converged: bool
    flagged: np.ndarray | None = None
    noise: np.ndarray | None = None
    _labels: objects.Labels = field(default_factory=objects.Labels, repr=False)
    _restoration: Restoration | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        layers = "cube", "std", "filled", "flagged", "noise"
        held = ", ".join(name for name in layers if getattr(self, name) is not None)
        quality = "none" if self.estimated_psnr is None else f"{self.estimated_psnr:.1f} dB"
        facts = [
            f"{shape_text(np.shape(self.cube))}, {np.asarray(self.cube).dtype}, with {held}",
            f"{np.count_nonzero(self.filled):,} voxels filled"
            + ("" if self.flagged is None else f", {np.count_nonzero(self.flagged):,} flagged"),
            f"estimated PSNR {quality}" + ", did not converge" * (not self.converged),
            "see summary() and report(path)",
        ]
        return "\n  ".join(["ldmm.Result", *facts])

    def summary(self) -> str:
        """Return the lines that the command prints, and its warnings of the result.

        Examples
        --------
        >>> import numpy as np, ldmm
        >>> cube = np.indices((20, 20, 5)).sum(axis=0).astype(float)
        >>> cube[3, 4, 2] = np.nan
        >>> print(ldmm.restore(cube, method="apg").summary())  # doctest: +ELLIPSIS
        Cube                20 × 20 × 5 (rows × columns × bands), float64
        Method              apg
        Filled              1 of 2,000 voxels (0.1%)
        ...
        """
        return self._made().summary()

    def report(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the command's one-file HTML report or, with no `path`, return its text.

        It shows the input as that is now, so do not change the input first.
        """
        cube = self._labels.bands_last(self.cube)
        page = self._made().page(
            cube, None if self.std is None else self._labels.bands_last(self.std)
        )
        if path is None:
            return page
        atomic.check_writable([Path(path)], len(page), overwrite=True)
        with atomic.staged() as stand_in:
            stand_in(Path(path)).write_text(page, "utf-8")
        return None

    def _made(self) -> Restoration:
        if self._restoration is None:
            raise InputError("Only a Result that ldmm.restore returned has a summary and a report.")
        return self._restoration

    def to_hyperspy(self) -> Any:
        """Return a copy of the input signal, with its class, axes and metadata, that holds `cube`.

        The input's variance is replaced by the square of `std` if that is positive throughout, as
        after denoising, and else is removed.
        """
        return objects.of_hyperspy.as_signal(self._labels, self.cube, self.std)

    def to_xarray(self) -> Any:
        """Return these arrays as an `xarray.Dataset` with the input's coordinates and labels.

        Examples
        --------
        >>> import numpy as np, ldmm, xarray
        >>> noisy = np.random.default_rng(0).normal(size=(8, 20, 20))
        >>> array = xarray.DataArray(noisy, dims=("band", "y", "x"))
        >>> ldmm.restore(array, denoise=True).to_xarray()["std"].dims
        ('band', 'y', 'x')
        """
        layers = {name: getattr(self, name) for name in ("cube", "std", "filled", "flagged")}
        given = {name: array for name, array in layers.items() if array is not None}
        return objects.of_xarray.as_dataset(self._labels, given, self.noise)

    def components(self, count: int | None = None) -> Components:
        """Return the minimum noise fraction transform of the restored cube, the strongest first.

        Parameters
        ----------
        count : int, optional
            By default, those that stand out from the noise: at least 5 and at most 64.

        Examples
        --------
        >>> import numpy as np, ldmm
        >>> y, x, band = np.mgrid[:30, :30, :20]
        >>> noise = np.random.default_rng(0).normal(0, 0.1, y.shape)
        >>> cube = np.sin(y / 6) * band + np.cos(x / 5) + noise
        >>> found = ldmm.restore(cube, denoise=True).components(2)
        >>> found.maps.shape, found.spectra.shape
        ((30, 30, 2), (2, 20))
        """
        count = None if count is None else whole_number("count", count, 1)
        cube = self._labels.bands_last(self.cube)
        pieces = [cube[rows] for rows in strips(cube.shape)]
        found = Transform.fit(
            lambda: pieces, None if self.noise is None else self.noise.ravel(), count
        )
        maps = np.concatenate([*map(found.maps, pieces)])
        is_list = self.cube.ndim == 2
        return Components(maps[:, 0] if is_list else maps, found.spectra, found.snr, found.mean)
