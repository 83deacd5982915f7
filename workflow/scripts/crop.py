from ldmm.experiment import steps

with steps.logged(snakemake.log[0]):
    steps.crop(
        snakemake.wildcards.scene,
        snakemake.params.entry,
        snakemake.output.truth,
        snakemake.output.facts,
    )
