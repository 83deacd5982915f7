import numpy as np

from ldmm.experiment.trials import metrics
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    given = snakemake.input
    estimate, observed = np.load(given.estimate), np.load(given.sample)["observed"]
    scores = metrics.scores(estimate["cube"], np.load(given.truth), observed, estimate.get("std"))
    facts = steps.read_json(given.facts)
    facts |= dict(zip(("rows", "columns", "bands"), facts.pop("shape"), strict=True))
    record = snakemake.params.run | scores | steps.read_json(given.timing) | facts
    steps.write_json(snakemake.output[0], record | {"kept": float(observed.mean())})
