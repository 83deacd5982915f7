from ldmm.experiment.workflow import cube_jobs, steps

with steps.logged(snakemake.log[0]):
    job = cube_jobs.job_for(snakemake.params.cube, snakemake.params.jobs, snakemake.threads)
    cube_jobs.prepare(job, snakemake.output.listing)
