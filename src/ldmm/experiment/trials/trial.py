"""Run one method on a damaged cube, and measure the run."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import psutil

from ldmm.api import restore
from ldmm.compute import threads as team
from ldmm.experiment.trials import damage
from ldmm.methods import baselines, find
from ldmm.methods.base import Run

Value = TypeVar("Value")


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


def timed(work: Callable[[], Value], threads: int | None) -> tuple[Value, dict[str, Any]]:
    wall, cpu = time.perf_counter(), time.process_time()
    value = work()
    return value, {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "threads": threads or team.available(),
    }


def timed_restore(
    values: np.ndarray,
    observed: np.ndarray,
    method: str,
    threads: int | None,
    denoise: bool,
    seed: int,
    **options: Any,
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return a built-in method's `cube`, with its `std` if it gives one, and the measurements."""
    if method in baselines.BASELINES:
        baselines.load(method)
        work = partial(baselines.solve, method, values, observed, Run(denoise, seed), **options)
        with team.using(threads):
            estimate, times = timed(work, threads)
        return {"cube": estimate.cube}, times | {
            "estimated_psnr": None,
            "converged": estimate.converged,
        }
    warm_up(method)
    options |= {"method": method, "threads": threads, "denoise": denoise, "seed": seed}
    result, times = timed(
        partial(restore, values, observed, fill_bands=True, fill_border=True, **options), threads
    )
    layers = {"cube": result.cube} | ({} if result.std is None else {"std": result.std})
    return layers, times | {"estimated_psnr": result.estimated_psnr, "converged": result.converged}
