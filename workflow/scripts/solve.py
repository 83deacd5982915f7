"""Restore a sample. The truth is not among the inputs."""

from pathlib import Path

import numpy as np

from ldmm.experiment.running import provenance, supervisor
from ldmm.experiment.workflow import failures, steps

with steps.logged(snakemake.log[0]):
    given, output = snakemake.input, snakemake.output
    start, log = str(given.start[0]) if given.start else None, Path(snakemake.log[0])
    layers, record = supervisor.solve(
        snakemake.params.solver, str(given.sample), start, snakemake.threads, log
    )
    np.savez(output.estimate, **layers)
    steps.write_json(output.timing, record | provenance.facts())
    if not layers:
        failures.add(output.estimate.removesuffix(".npz"))
