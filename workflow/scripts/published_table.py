from ldmm.experiment.tables import comparison, markup, records
from ldmm.experiment.tables import results as tables
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    params, output = snakemake.params, snakemake.output
    every_run = records.read_records(snakemake.input)
    runs = records.of_experiments(every_run, params.experiments)
    markup.write(comparison.published_table(runs, params.scenes), [output.page, *output.others])
    markup.write(comparison.claims_table(runs, params.scenes), [output.claims_page, *output.claims])
    markup.write(tables.tidy_table(every_run), [output.metrics])
