"""Make an experiment's table, or that of its differences: whichever the rule asks for."""

from ldmm.experiment.tables import differences, markup, records, results
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    params = snakemake.params
    runs = records.of_experiment(records.read_records(snakemake.input), params.experiment)
    make = results.results_table if snakemake.rule == "table" else differences.differences_table
    markup.write(make(runs, params.experiment, params.scenes), snakemake.output)
