from ldmm.experiment import steps

with steps.logged(snakemake.log[0]):
    steps.score(snakemake.input, snakemake.params.run, snakemake.output[0])
