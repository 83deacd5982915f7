"""The process in which a Python method runs: `python -m ldmm.experiment.running.worker JOB`.

It times the method itself, so that Python's start and the imports do not count.
"""

import pickle
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ldmm.compute.threads import available
from ldmm.errors import LdmmError
from ldmm.experiment.running import exchange, function
from ldmm.experiment.trials import builtin, trial
from ldmm.experiment.wording import in_config_words


def restored(
    solver: dict[str, Any], sample: str, start: str | None, threads: int
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return the `cube`, any `std`, and the measurements."""
    with np.load(sample) as saved:
        values, observed, threads = saved["values"], saved["observed"], min(threads, available())
    run, options = solver["run"], solver["options"]
    if name := solver.get("function"):
        called = function.load(name)
        keywords = function.keywords(name, called, run | {"threads": threads}, options)
        with threadpool_limits(threads):  # BLAS gets the threads that our methods get
            returned, measured = trial.timed(partial(called, values, observed, **keywords), threads)
        layers = function.layers_of(returned)
    else:
        first = {"start": np.load(start)["cube"]} if start else {}
        layers, measured = trial.timed_restore(
            values, observed, solver["method"], threads, **run, **options, **first
        )
        measured["options"] = builtin.all_options(solver["method"], options)
    return exchange.checked(layers, values.shape), measured


def main(job: Path) -> None:
    """The job's file holds the arguments of `restored`, and is replaced by what that returns."""
    warnings.showwarning = lambda message, *_, **__: print(
        in_config_words(str(message)), flush=True
    )
    try:
        job.write_bytes(pickle.dumps(restored(*pickle.loads(job.read_bytes()))))
    except LdmmError as error:
        sys.exit(in_config_words(str(error)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
