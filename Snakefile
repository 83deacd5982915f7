# Reproduce the tables and figures of Zhu, Shi and Osher's scalable LDMM. Settings: config.yaml.

from snakemake.utils import min_version

min_version("9.1.11")


report: "workflow/report/workflow.rst"


include: "workflow/rules/settings.smk"
include: "workflow/rules/targets.smk"
include: "workflow/rules/scenes.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/cubes.smk"


localrules:
    all,
    cubes,
    fetch,


rule all:
    default_target: True
    input:
        "results/report.html",
        "results/tables/metrics.csv",


rule cubes:
    input:
        [cube_outputs(cube) for cube in CUBES],
        expand("results/cubes/{cube}.txt", cube=CUBES),


onsuccess:
    close_run()
