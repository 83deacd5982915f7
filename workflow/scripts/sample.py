from ldmm.experiment import steps

with steps.logged(snakemake.log[0]):
    steps.sample(snakemake.input.truth, snakemake.params.case, snakemake.output[0])
