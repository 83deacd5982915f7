from ldmm.experiment import steps

with steps.logged(snakemake.log[0]):
    params, given = snakemake.params, snakemake.input
    steps.draw(
        params.title,
        given.truth,
        given.estimates,
        params.case,
        params.band,
        dict(snakemake.output.items()),
    )
