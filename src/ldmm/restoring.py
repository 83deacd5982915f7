"""`restore`: check the input, run a method on it, and return the result in the input's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ldmm import methods
from ldmm.compute import threads as team
from ldmm.errors import InputError
from ldmm.io.cube import Cube, check_array, check_mask, find_observed
from ldmm.methods.base import part, silent
from ldmm.scene.survey import survey
from ldmm.tiling.layout import default_limit
from ldmm.tiling.plan import Piece, Plan, Settings, Tally, working_type


@dataclass(frozen=True, eq=False)
class Result:
    """A restored cube.

    Attributes
    ----------
    cube : (rows, columns, bands) array
        In the input's units; NaN where a voxel is left missing. float32 for float32 and for
        integers of up to 16 bits, else float64.
    std : array like `cube`, or None
        Each voxel's standard deviation, if the method gives one.
    filled : bool array like `cube`
        True where a missing voxel was filled.
    estimated_psnr : float or None
        The expected PSNR on the filled voxels in dB, with the observed range as the peak.
    converged : bool
        False if a solver stopped short, of which `restore` also warns.
    """

    cube: np.ndarray
    std: np.ndarray | None
    filled: np.ndarray
    estimated_psnr: float | None
    converged: bool


def restore(
    cube: np.ndarray | Cube,
    observed: np.ndarray | None = None,
    *,
    method: str = methods.DEFAULT,
    denoise: bool = False,
    seed: int = 0,
    threads: int | None = None,
    fill_bands: bool = False,
    fill_border: bool = False,
    progress: Callable[[float], None] | None = None,
    start: np.ndarray | None = None,
    patch_size: int | tuple[int, int] | None = None,
    neighbours: int | None = None,
    iterations: int | None = None,
    fidelity: float | None = None,
) -> Result:
    """Fill the missing voxels of a hyperspectral cube. The input is never changed.

    Parameters
    ----------
    cube : (rows, columns, bands) array, masked array or Cube
        Of any real type. NaN, infinite and masked entries are missing.
    observed : bool array of the cube's shape or (rows, columns), optional
        True where a voxel is known.
    method : {"patchgmm", "apg", "ldmm1", "ldmm2"}
        The last three are those of Zhu, Shi and Osher (2018), "Scalable low dimensional manifold
        model in the reconstruction of noisy and incomplete hyperspectral images".
    denoise : bool
        Whether to estimate the observed voxels too. If False, they come back unchanged.
    seed : int
        The same seed gives the same result, with any number of threads.
    threads : int, optional
        By default, all cores.
    fill_bands, fill_border : bool
        Whether to fill bands with no data, and a no-data border round the scene.
    progress : callable, optional
        Called with the share of the work that is done.
    start, patch_size, neighbours, iterations, fidelity : optional
        For LDMM only: the first guess (by default APG's result), the patch's side or (rows,
        columns), the graph's neighbours (20), the manifold updates (3), and λ.

    Examples
    --------
    >>> import numpy as np, ldmm
    >>> y, x, band = np.mgrid[:30, :30, :20]
    >>> truth = np.sin(y / 6) * band + np.cos(x / 5)
    >>> known = np.random.default_rng(0).random(truth.shape) < 0.3
    >>> result = ldmm.restore(np.where(known, truth, np.nan))
    >>> bool(np.abs(result.cube - truth).mean() < 0.05)
    True
    """
    data = check_array(cube.data if isinstance(cube, Cube) else cube)
    known = find_observed(data, [], None)
    data = np.ma.getdata(data)
    for mask in (cube.observed if isinstance(cube, Cube) else None, observed):
        if mask is not None:
            known &= check_mask(mask, data.shape)
    given = {
        "start": start,
        "patch_size": patch_size,
        "neighbours": neighbours,
        "iterations": iterations,
        "fidelity": fidelity,
    }
    options = _checked_options(method, given, data.shape)
    settings = Settings(
        method, bool(denoise), _whole("seed", seed, 0), fill_bands, fill_border, options
    )
    count = team.available() if threads is None else _whole("threads", threads, 1)
    progress = progress or silent

    def window(rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        return data[rows, columns], known[rows, columns]

    with team.using(count):
        found = survey(window, data.shape)
    plan = Plan.of(found, cube.wavelengths if isinstance(cube, Cube) else None, settings, math.inf)
    if (
        "start" in options
        and not np.isfinite(plan.frame.select(options["start"])[~plan.outside]).all()
    ):
        raise InputError("start has NaN or infinite values. Give a complete first guess.")
    restored = np.empty(data.shape, working_type(data.dtype))
    std = np.empty_like(restored) if methods.find(method).gives_std else None
    tiles = plan.layout.tiles

    def keep(number: int, piece: Piece) -> Tally:
        restored[tiles[number].core] = piece.cube
        if std is not None:
            std[tiles[number].core] = piece.std
        return piece.tally

    with team.using(count):
        plan = plan.learnt(window, found, part(progress, 0, plan.learning_share))
        workers = plan.layout.workers(count, default_limit() - 2 * restored.nbytes)
        rest = part(progress, plan.learning_share, 1)
        tally = plan.work_through(range(len(tiles)), window, keep, workers, rest)
    tally.warn_if_unconverged(method)
    return Result(
        restored, std, ~known & ~np.isnan(restored), tally.estimated_psnr, tally.converged
    )


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def _checked_options(method: str, given: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    if foreign := [name for name in options if name not in methods.find(method).options]:
        raise InputError(f"{method} takes no {foreign[0]}. Leave it out, or use ldmm1 or ldmm2.")
    if "start" in options:
        options["start"] = np.ma.getdata(check_array(options["start"]))
        if options["start"].shape != shape:
            raise InputError(f"start has shape {options['start'].shape}. Give the cube's, {shape}.")
    if "patch_size" in options:
        size = options["patch_size"]
        sides = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
        options["patch_size"] = tuple(_whole("patch_size", side, 1) for side in sides)
    for name, least in (("neighbours", 2), ("iterations", 1)):
        if name in options:
            options[name] = _whole(name, options[name], least)
    if not (isinstance(fidelity := options.get("fidelity", 1), Real) and float(fidelity) > 0):
        raise InputError(f"fidelity is {fidelity!r}. Give a number above 0.")
    return options
