import numpy as np

from ldmm.experiment.scenes import datasets
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0], f"catalogue.{snakemake.wildcards.scene}"):
    truth, facts = datasets.load(snakemake.wildcards.scene, snakemake.params.entry)
    np.save(snakemake.output.truth, truth)
    steps.write_json(snakemake.output.facts, facts)
