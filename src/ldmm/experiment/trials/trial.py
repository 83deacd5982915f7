"""Run one method on a damaged cube, and measure the run."""

import platform
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from ldmm.api import Result, restore
from ldmm.compute import threads as team
from ldmm.experiment.trials import custom, damage
from ldmm.methods import find

Value = TypeVar("Value")
_VERSIONED = ("hsi-ldmm", "numpy", "scipy", "numba")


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


def _timed(work: Callable[[], Value], threads: int | None) -> tuple[Value, dict[str, Any]]:
    wall, cpu = time.perf_counter(), time.process_time()
    value = work()
    return value, {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "threads": threads or team.available(),
    }


def timed_restore(
    values: np.ndarray, observed: np.ndarray, method: str, threads: int | None, **options: Any
) -> tuple[Result, dict[str, Any]]:
    warm_up(method)
    options |= {"method": method, "threads": threads, "fill_bands": True, "fill_border": True}
    result, times = _timed(partial(restore, values, observed, **options), threads)
    return result, times | {"estimated_psnr": result.estimated_psnr, "converged": result.converged}


def timed_custom(
    values: np.ndarray,
    observed: np.ndarray,
    threads: int,
    run: dict[str, Any],
    function: str,
    options: dict[str, Any],
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Time a researcher's function, with BLAS held to the threads that ours get."""
    solver = custom.load(function)
    given = custom.keywords(function, solver, run | {"threads": threads}, options)
    with threadpool_limits(threads):
        returned, times = _timed(partial(solver, values, observed, **given), threads)
    layers = custom.checked(function, returned, values.shape)
    return layers, times | {"estimated_psnr": None, "converged": True}


def process_facts() -> dict[str, Any]:
    versions = {f"{name}_version": version(name) for name in _VERSIONED}
    python = {"python_version": platform.python_version()}
    return {"peak_memory_mib": round(peak_memory() / 2**20)} | versions | python
