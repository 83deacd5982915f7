import numpy as np

from ldmm.experiment.trials import damage
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    values, observed = damage.damage(np.load(snakemake.input.truth), **snakemake.params.case)
    values = np.where(observed, values, 0)
    np.savez_compressed(snakemake.output[0], values=values, observed=observed)
