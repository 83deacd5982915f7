from ldmm.experiment import steps

with steps.logged(snakemake.log[0]):
    steps.solve(
        snakemake.input.sample,
        list(snakemake.input.start),
        snakemake.wildcards.method,
        snakemake.params.options,
        snakemake.threads,
        snakemake.output.estimate,
        snakemake.output.timing,
    )
