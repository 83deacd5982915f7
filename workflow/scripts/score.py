import numpy as np

from ldmm.experiment.trials import metrics
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    given, run = snakemake.input, snakemake.params.run
    estimate, observed = np.load(given.estimate), np.load(given.sample)["observed"]
    measured, scores = steps.read_json(given.timing), dict.fromkeys(metrics.NAMES)
    if "cube" in estimate:
        truth = np.load(given.truth)
        scores = metrics.scores(estimate["cube"], truth, observed, estimate.get("std"))
    facts = steps.read_json(given.facts)
    facts |= dict(zip(("rows", "columns", "bands"), facts.pop("shape"), strict=True))
    facts["kept"] = float(observed.mean())
    error = {"estimate_error": metrics.estimate_error(measured["estimated_psnr"], scores)}
    steps.write_json(snakemake.output[0], run | scores | error | measured | facts)
