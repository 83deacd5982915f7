from pathlib import Path

import numpy as np

from ldmm.experiment.running import exchange
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    exchange.write_input(Path(snakemake.output[0]), **np.load(snakemake.input[0]))
