from ldmm.experiment import steps

with steps.logged(snakemake.log[0]):
    steps.gather(snakemake.input.tables, snakemake.input.figures, snakemake.output[0])
