from ldmm.experiment import comparison, markup, records, steps, tables

with steps.logged(snakemake.log[0]):
    runs, scenes = records.read_records(snakemake.input), snakemake.params.scenes
    output = snakemake.output
    markup.write(comparison.published_table(runs, scenes), [output.page, *output.others])
    markup.write(comparison.claims_table(runs, scenes), [output.claims_page, *output.claims])
    markup.write(tables.tidy_table(runs), [output.metrics])
