"""A researcher's program in any language, which reads one file and writes another."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.errors import InputError
from ldmm.experiment.running import environment, exchange, process
from ldmm.experiment.running.placeholders import filled

_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "GOTO", "NUMEXPR", "NUMBA")


def run(
    solver: dict[str, Any],
    values: np.ndarray,
    observed: np.ndarray,
    threads: int,
    log: Path,
    scratch: Path,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what it wrote, and its measurements. Its files lie in `scratch`, with no truth."""
    from ldmm.compute.threads import available  # it loads Numba, which other methods' jobs skip

    given, returned = (scratch / f"{name}.{solver['format']}" for name in ("input", "output"))
    exchange.write_input(given, values, observed)
    threads = min(threads, available())
    known = solver["run"] | {"denoise": int(solver["run"]["denoise"]), "threads": threads}
    known |= solver["options"] | {"input": str(given), "output": str(returned)}
    conda = solver.get("conda")
    variables = environment.activated(conda, log, scratch) if conda else dict(os.environ)
    variables |= {f"{name}_NUM_THREADS": str(threads) for name in _THREAD_COUNTS}
    words = [filled(word, known) for word in solver["command"]]
    measured = process.run(words, log, scratch, solver.get("timeout"), variables)
    if not returned.exists():
        raise InputError("It wrote no result. Save `cube` in the file that {output} names.")
    return exchange.read_result(returned), measured | {"threads": threads}
