"""Restore a sample. The truth is not among the inputs."""

import numpy as np

from ldmm.compute.threads import available
from ldmm.experiment.trials import trial
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    sample, solver = np.load(snakemake.input.sample), snakemake.params.solver
    given, threads = (sample["values"], sample["observed"]), min(snakemake.threads, available())
    if "function" in solver:
        layers, measured = trial.timed_custom(*given, threads, **solver)
    else:
        options = dict(solver["options"])
        if snakemake.input.start:
            options["start"] = np.load(snakemake.input.start[0])["cube"]
        result, measured = trial.timed_restore(*given, solver["method"], threads, **options)
        layers = {"cube": result.cube} | ({} if result.std is None else {"std": result.std})
    np.savez(snakemake.output.estimate, **layers)
    steps.write_json(snakemake.output.timing, measured | trial.process_facts())
