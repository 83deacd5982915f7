from ldmm.experiment.figures import canvas, curves, sweeps
from ldmm.experiment.tables import records
from ldmm.experiment.tables.measures import MEASURES
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    scene, experiment = snakemake.params.scene, snakemake.params.experiment
    runs = records.of_experiment(records.read_records(snakemake.input), experiment)
    found = curves.of(snakemake.wildcards.chart, runs, experiment)
    figure = sweeps.draw(scene, found, [MEASURES[name] for name in experiment["metrics"]])
    canvas.save(figure, snakemake.output.chart, snakemake.output.chart_pdf)
