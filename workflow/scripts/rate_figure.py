from ldmm.experiment.figures import pictures as figures
from ldmm.experiment.tables import records
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    params = snakemake.params
    runs = records.of_experiment(records.read_records(snakemake.input), params.experiment)
    psnr = records.over_seeds(runs, ["method", "rate"])["psnr"]
    curves = {label: psnr.loc[method].sort_index() for method, label in params.methods}
    figures.rate_curves(params.title, curves).savefig(snakemake.output[0], dpi=110)
