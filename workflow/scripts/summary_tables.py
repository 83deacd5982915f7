"""Make the tables that span the experiments."""

from ldmm.experiment.tables import comparison, markup, records, results
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    params, output = snakemake.params, snakemake.output
    every_run = records.read_records(snakemake.input)
    given = records.of_experiments(every_run, params.experiments), params.scenes, params.scaling
    markup.write(comparison.published_table(*given), [output.page, *output.others])
    markup.write(comparison.claims_table(*given), [output.claims_page, *output.claims])
    overview = results.overview_table(every_run, params.experiments, params.scenes, params.metrics)
    markup.write(overview, output.overview)
    markup.write(results.tidy_table(every_run), [output.metrics])
