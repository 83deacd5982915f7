from ldmm.experiment import steps, tables

with steps.logged(snakemake.log[0]):
    records, (*comparison, tidy) = steps.records(snakemake.input), snakemake.output
    steps.write_table(tables.published_table(records, snakemake.params.scenes), comparison)
    steps.write_table(tables.tidy_table(records), [tidy])
