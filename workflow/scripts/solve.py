"""Restore a sample. The truth is not among the inputs."""

import numpy as np

from ldmm.compute.threads import available
from ldmm.experiment import steps, trial

with steps.logged(snakemake.log[0]):
    sample, params = np.load(snakemake.input.sample), snakemake.params
    given, threads = (sample["values"], sample["observed"]), min(snakemake.threads, available())
    if params.custom:
        layers, measured = trial.timed_custom(*given, threads, params.options, **params.custom)
    else:
        options = dict(params.options)
        if snakemake.input.start:
            options["start"] = np.load(snakemake.input.start[0])["cube"]
        result, measured = trial.timed_restore(
            *given, snakemake.wildcards.method, threads, **options
        )
        layers = {"cube": result.cube} | ({} if result.std is None else {"std": result.std})
    np.savez(snakemake.output.estimate, **layers)
    steps.write_json(snakemake.output.timing, measured | trial.process_facts())
