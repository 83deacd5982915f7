from ldmm.experiment import steps, tables

with steps.logged(snakemake.log[0]):
    params, records = snakemake.params, steps.records(snakemake.input)
    table = tables.results_table(records, params.experiment, dict(params.scenes), params.methods)
    steps.write_table(table, snakemake.output)
