from ldmm.experiment import markup, records, steps, tables

with steps.logged(snakemake.log[0]):
    params = snakemake.params
    runs = records.of_experiment(records.read_records(snakemake.input), params.experiment)
    table = tables.results_table(runs, params.experiment, dict(params.scenes), dict(params.methods))
    markup.write(table, snakemake.output)
