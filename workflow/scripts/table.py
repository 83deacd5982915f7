from ldmm.experiment.tables import markup, records
from ldmm.experiment.tables import results as tables
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    params = snakemake.params
    runs = records.of_experiment(records.read_records(snakemake.input), params.experiment)
    table = tables.results_table(runs, params.experiment, dict(params.scenes), dict(params.methods))
    markup.write(table, snakemake.output)
