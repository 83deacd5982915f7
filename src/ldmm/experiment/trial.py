"""Run one method on a damaged cube, and measure the run."""

import sys
import time
import warnings
from typing import Any

import numpy as np
import psutil

from ldmm.api import Result, restore
from ldmm.compute import threads as team
from ldmm.cube import Cube
from ldmm.errors import InputError, notice
from ldmm.experiment import damage, metrics
from ldmm.methods import find
from ldmm.text import band_list


def peak_memory() -> int:
    """Return the most memory this process has held, in bytes."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    if sys.platform == "linux":  # ru_maxrss would include the parent's, from before the exec
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def warm_up(method: str) -> None:
    """Compile or load a method's kernels, so that no timing includes it."""
    rng = np.random.default_rng(0)
    cube = rng.random((24, 24, 1)) * rng.random(6) + 0.01 * rng.random((24, 24, 6))
    with warnings.catch_warnings(action="ignore"):
        restore(cube, rng.random(cube.shape) < 0.5, method=method, threads=1)
        if find(method).finds_faults:  # some kernels run only on a faulty cube
            faulty = damage.damage(cube, "slanted+dead+spikes", 1, 0.01, 0)[0]
            restore(faulty, method=method, denoise=True, threads=1)


def timed_restore(
    values: np.ndarray, observed: np.ndarray, method: str, threads: int | None, **options: Any
) -> tuple[Result, dict[str, Any]]:
    warm_up(method)
    wall, cpu = time.perf_counter(), time.process_time()
    result = restore(
        values,
        observed,
        method=method,
        threads=threads,
        fill_bands=True,
        fill_border=True,
        **options,
    )
    return result, {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "threads": threads or team.available(),
        "estimated_psnr": result.estimated_psnr,
        "converged": result.converged,
    }


def complete_bands(cube: Cube, name: str) -> np.ndarray:
    """Return the data without its empty bands, if nothing else is missing."""
    used = cube.observed.any(axis=(0, 1))
    if not used.any() or not cube.observed[..., used].all():
        raise InputError(
            f"{name} has {np.count_nonzero(~cube.observed):,} missing voxels, so it cannot serve "
            "as the truth. Use a complete cube or crop; to fill this one, use `ldmm restore`."
        )
    if not used.all():
        notice(f"{name}: these empty bands are left out: {band_list(np.flatnonzero(~used))}.")
    return cube.data[..., used]


def evaluate(
    truth: np.ndarray,
    methods: list[str],
    mask: str,
    rate: float,
    noise: float,
    seed: int,
    threads: int | None,
) -> list[dict[str, Any]]:
    truth = metrics.unit_scaled(truth)
    values, observed = damage.damage(truth, mask, rate, noise, seed)
    rows = []
    for method in methods:
        result, measured = timed_restore(
            values,
            observed,
            method,
            threads,
            denoise=damage.needs_denoising(mask, noise),
            seed=seed,
        )
        rows.append(
            {"method": method} | metrics.scores(result.cube, truth, observed, result.std) | measured
        )
    return rows
