from ldmm.experiment import steps
from ldmm.files import batches

with steps.logged(snakemake.log[0]):
    order = batches.order_for(snakemake.params.cube, snakemake.params.jobs, snakemake.threads)
    batches.prepare(order, snakemake.output.listing)
