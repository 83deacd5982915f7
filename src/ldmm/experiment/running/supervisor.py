"""Get a method's result, of whatever kind the method is. A failure is a result too."""

import hashlib
import json
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.errors import LdmmError
from ldmm.experiment.running import command, exchange, process
from ldmm.experiment.wording import in_config_words

OK, FAILED, TIMED_OUT = "ok", "failed", "timed out"
_UNMEASURED = dict.fromkeys(["seconds", "cpu_seconds", "threads", "estimated_psnr"]) | {
    "converged": True,
    "peak_memory_mib": None,
}


def solve(
    solver: dict[str, Any], sample: str, start: str | None, threads: int, log: Path
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return the `cube` and any `std`, which are absent after a failure, and the run's record.

    `solver` has a `method`, `function`, `command` or `results`, its `options`, and the `run`'s
    `denoise` and `seed`. `start` is the file of the result that it starts from.
    """
    with np.load(sample) as saved:
        values, observed = saved["values"], saved["observed"]
    record: dict[str, Any] = _UNMEASURED | {"status": OK, "reason": "", "resembles_input": True}
    record["input_sha256"] = hashlib.sha256(values.tobytes() + observed.tobytes()).hexdigest()
    record["source"] = solver.get("function") or solver.get("results") or solver.get("method")
    record["source"] = record["source"] or json.dumps(solver["command"], ensure_ascii=False)
    layers: dict[str, Any] = {}
    try:
        with tempfile.TemporaryDirectory(prefix="ldmm-", ignore_cleanup_errors=True) as name:
            if "results" in solver:
                returned, measured = exchange.read_result(Path(solver["results"])), _UNMEASURED
            elif "command" in solver:
                returned, measured = command.run(solver, values, observed, threads, log, Path(name))
            else:
                returned, measured = _in_python(solver, sample, start, threads, log, Path(name))
        layers = exchange.checked(returned, values.shape)
        record |= measured
        if "method" not in solver:
            record["resembles_input"] = exchange.resembles(layers["cube"], values, observed)
    except LdmmError as error:
        status = TIMED_OUT if isinstance(error, process.TimedOutError) else FAILED
        record |= {"status": status, "reason": in_config_words(str(error))}
        with log.open("a", encoding="utf-8") as stream:
            print(f"\n{status.capitalize()}. {record['reason']}", file=stream)
    options = record.get("options", solver["options"]) | {"denoise": solver["run"]["denoise"]}
    return layers, record | {"options": json.dumps(options, default=str, ensure_ascii=False)}


def _in_python(
    solver: dict[str, Any], sample: str, start: str | None, threads: int, log: Path, scratch: Path
) -> tuple[dict[str, Any], dict[str, Any]]:
    if start and "cube" not in np.load(start):
        raise LdmmError("The method that it starts from failed.")
    job = scratch / "job.pickle"
    job.write_bytes(given := pickle.dumps((solver, sample, start, threads)))
    words = [sys.executable, "-P", "-u", "-m", "ldmm.experiment.running.worker", str(job)]
    whole_process = process.run(words, log, scratch, solver.get("timeout"))
    if (answer := job.read_bytes()) == given:
        raise LdmmError("It ended the process, where it should return a cube.")
    layers, measured = pickle.loads(answer)
    return layers, whole_process | measured
