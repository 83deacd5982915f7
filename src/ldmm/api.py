"""`restore`: check the arguments, and give the driver an array sink."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ldmm import methods
from ldmm.cube import Cube, check_array, check_mask
from ldmm.engine.driver import Driver
from ldmm.engine.memory import Budget, default_limit
from ldmm.engine.plan import Settings
from ldmm.engine.scene import Scene
from ldmm.engine.sink import ArraySink
from ldmm.engine.survey import strips
from ldmm.engine.tile import working_type
from ldmm.errors import InputError
from ldmm.io import companion, objects
from ldmm.io.calibration import calibrated
from ldmm.io.guide import Guide
from ldmm.io.noise import of_array
from ldmm.io.source import Source
from ldmm.methods.base import silent
from ldmm.methods.options import whole_number
from ldmm.report.in_memory import Restoration
from ldmm.result import Components, Result

__all__ = ["Components", "Result", "restore"]


def restore(
    cube: np.ndarray | Cube | Any,
    observed: np.ndarray | None = None,
    *,
    method: str = methods.DEFAULT,
    denoise: bool = False,
    seed: int = 0,
    threads: int | None = None,
    fill_bands: bool = False,
    fill_border: bool = False,
    find_faults: bool | Iterable[str] = True,
    assume: Iterable[str] | None = None,
    repair: bool = False,
    noise: float | np.ndarray | Any = None,
    guide: np.ndarray | Any = None,
    dark: np.ndarray | Any = None,
    white: np.ndarray | Any = None,
    band_axis: int | None = None,
    progress: Callable[[float], None] | None = None,
    start: np.ndarray | None = None,
    patch_size: int | tuple[int, int] | None = None,
    neighbours: int | None = None,
    iterations: int | None = None,
    fidelity: float | None = None,
    **options: Any,
) -> Result:
    """Fill the missing voxels of a hyperspectral cube. The input is never changed.

    Parameters
    ----------
    cube : (rows, columns, bands) array, masked array or Cube
        Of any real type. NaN, infinite and masked entries are missing. Also an xarray DataArray or
        Dataset, a Spectral Python image, a HyperSpy signal, or Astropy's NDData, Masked, Quantity
        or image HDU, with its bands on any axis. These may be line scans, or stacks of dates.
    observed : bool array of the cube's shape or (rows, columns), optional
        True where a voxel is known.
    method : {"patchgmm", "apg", "ldmm1", "ldmm2"}
        The last three are those of Zhu, Shi and Osher (2018), "Scalable low dimensional manifold
        model in the reconstruction of noisy and incomplete hyperspectral images".
    denoise : bool
        Whether to remove noise and faults from the observed voxels. If False, they come back
        unchanged.
    seed : int
        The same seed gives the same result, with any number of threads.
    threads : int, optional
        By default, all cores.
    fill_bands, fill_border : bool
        Whether to fill bands with no data, and a no-data border round the scene.
    find_faults : bool or list of str
        Whether patchgmm looks for faults, or which kinds: "stripes", "spikes", "dropouts",
        "saturation", "dead", and "noise" that is not white. If False, it trusts every sample alike.
    assume : list of str, optional
        Kinds of fault that you know the cube to have. They go even where the scene could look like
        them, which by default stay with a notice.
    repair : bool
        Whether to mend the faults and keep the noise. Unflagged voxels come back exactly.
    noise : number or array, optional
        The noise's standard deviation, in the cube's units: one number, or one to a band, a pixel
        or a voxel. By default it is estimated. If the data contradicts it, `restore` warns.
    guide : (rows, columns) or (rows, columns, channels) array, optional
        A complete image on the same grid, in any units. It is used as far as it helps.
    dark, white : (columns, bands) or (lines, columns, bands) array, optional
        A scanner's references. The result is then reflectance, with the dead cells filled.
    band_axis : int, optional
        The axis of an array's bands, if not the last of three. With it, two axes are a line scan
        or a table, and four are a stack whose first other axis is the dates.
    progress : callable, optional
        Called with the share of the work that is done.
    start, patch_size, neighbours, iterations, fidelity : optional
        For LDMM only: the first guess (by default APG's result), the patch's side or (rows,
        columns), the graph's neighbours (20), the manifold updates (3), and λ.
    **options
        Any other option that the method declares. An unknown one is an error. patchgmm takes
        ``fast=True``, for about two thirds of the time and a little less accuracy. APG, also as
        LDMM's start, takes ``truncate=False``, for no cap on the rank. LDMM takes ``position``,
        the weight of a patch's place in the scene (0).

    Examples
    --------
    >>> import numpy as np, ldmm
    >>> y, x, band = np.mgrid[:30, :30, :20]
    >>> truth, rng = np.sin(y / 6) * band + np.cos(x / 5), np.random.default_rng(0)
    >>> noisy, known = rng.normal(truth, 0.01), rng.random(truth.shape) < 0.3
    >>> result = ldmm.restore(np.where(known, noisy, np.nan))
    >>> bool(np.abs(result.cube - truth).mean() < 0.05)
    True
    """
    source, known, labels = objects.unwrap(cube, band_axis)
    if observed is not None:
        known &= check_mask(labels.mask(observed), source.shape)
    options |= {
        "start": start,
        "patch_size": patch_size,
        "neighbours": neighbours,
        "iterations": iterations,
        "fidelity": fidelity,
    }
    settings = Settings.of(
        method=methods.name_of(method),
        denoise=bool(denoise),
        seed=whole_number("seed", seed, 0),
        fill_bands=fill_bands,
        fill_border=fill_border,
        find_faults=find_faults,
        assume=assume,
        repair=bool(repair),
        options=_checked_options(method, options, labels, source.shape),
    )
    if threads is not None:
        threads = whole_number("threads", threads, 1)

    if dark is not None or white is not None:
        references = _reference("dark", dark, labels), _reference("white", white, labels)
        source, known = _reflectance(source, known, *references)
    if white is None:  # else the values are reflectances, and have lost the cube's unit
        noise = labels.in_cubes_unit("noise", noise)
    scene = _scene(source, known, labels, noise, guide)
    dtype = working_type(source.dtype)
    sink = ArraySink(source.shape, dtype, methods.find(method).gives_std)
    budget = Budget(default_limit(), sink.nbytes, binding=False)
    outcome = Driver(scene, settings, sink, budget, threads).run(progress or silent)
    tally = outcome.tally
    restored, filled, flagged = map(labels.as_given, (sink.cube, sink.filled, sink.flagged))
    std = None if sink.std is None else labels.as_given(sink.std)
    return Result(
        restored,
        std,
        filled,
        tally.estimated_psnr,
        tally.converged,
        flagged,
        labels.by_band(outcome.plan.noise),
        labels,
        Restoration.of(source, known, outcome, sink.faults),
    )


def _scene(
    source: Source, known: np.ndarray, labels: objects.Labels, noise: Any, guide: Any
) -> Scene:
    declared = None if noise is None else of_array(labels.bands_last(noise), source.axes)
    image = None if guide is None else companion.of_array(labels.image(guide), "guide")
    return Scene.of(
        source,
        lambda *box: (source.read(*box), known[box]),
        declared,
        Guide.of("guide", image, source.shape) if image else None,
    )


def _reference(name: str, array: Any, labels: objects.Labels) -> Source | None:
    if array is None:
        return None
    return companion.of_array(labels.bands_last(labels.in_cubes_unit(name, array)), name)


def _reflectance(
    counts: Source, known: np.ndarray, dark: Source | None, white: Source | None
) -> tuple[Source, np.ndarray]:
    source = calibrated(counts, lambda *box: (counts.read(*box), known[box]), dark, white)
    values = np.concatenate([source.read(rows, slice(None)) for rows in strips(source.shape)])
    return replace(source, read=lambda *box: values[box]), np.isfinite(values)


def _checked_options(
    method: str, given: dict[str, Any], labels: objects.Labels, shape: tuple[int, ...]
) -> dict[str, Any]:
    for name in methods.options_for(method, given).CUBES:
        if given.get(name) is not None:
            given[name] = cube = np.ma.getdata(check_array(labels.bands_last(given[name])))
            if cube.shape != shape:
                raise InputError(f"{name} has shape {cube.shape}. Give the cube's, {shape}.")
    return given
