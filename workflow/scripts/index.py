"""List the exported inputs."""

import csv
from pathlib import Path

from ldmm.experiment.trials.damage import needs_denoising
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]), Path(snakemake.output[0]).open("w", newline="") as file:
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["file", "scene", "mask", "rate", "noise", "seed", "denoise"])
    for path, case in snakemake.params.cases:
        denoise = needs_denoising(case["mask"], case["noise"])
        table.writerow([Path(path).name, *case.values(), int(denoise)])
