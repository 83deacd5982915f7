from ldmm.experiment import figures, steps

with steps.logged(snakemake.log[0]):
    figure = figures.rate_curves(snakemake.params.title, steps.records(snakemake.input))
    figure.savefig(snakemake.output[0], dpi=110)
