# Reproduce the tables and figures of Zhu, Shi and Osher's scalable LDMM. Settings: config.yaml.

from snakemake.utils import min_version

min_version("9.1.11")


report: "workflow/report/workflow.rst"


include: "workflow/rules/settings.smk"
include: "workflow/rules/failures.smk"
include: "workflow/rules/inputs.smk"
include: "workflow/rules/targets.smk"
include: "workflow/rules/scenes.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/cubes.smk"


localrules:
    all,
    tables,
    cubes,
    results_page,


rule all:
    default_target: True
    input:
        # Each by name. Snakemake would not miss a deleted file that only led to the page.
        lambda wildcards: all_records(wildcards) + shown_files(available_scenes()),


rule tables:
    """The tables alone, without the figures and the page."""
    input:
        lambda wildcards: all_records(wildcards) + table_files(),


rule cubes:
    input:
        [cube_outputs(cube) for cube in CUBES],
        expand(f"{OUT}/cubes/{{cube}}.txt", cube=CUBES),


onstart:
    remove_outdated()
    watch_for_failures()


onsuccess:
    if SETTINGS["require_all_methods"] and failed_runs():
        sys.exit(1)
