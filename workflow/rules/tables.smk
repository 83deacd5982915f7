rule table:
    input:
        experiment_records,
    output:
        report(
            "results/tables/{experiment}.html",
            caption="../report/table.rst",
            category="Tables",
        ),
        multiext("results/tables/{experiment}", ".csv", ".md", ".tex"),
    log:
        "results/logs/tables/{experiment}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        experiment=lambda wildcards: EXPERIMENTS[wildcards.experiment],
        scenes=list(LABELS.items()),
        methods=SETTINGS["methods"],
        code=TABLE_CODE,
    script:
        "../scripts/table.py"


rule published_table:
    input:
        all_records,
    output:
        report(
            "results/tables/published.html",
            caption="../report/published.rst",
            category="Tables",
        ),
        multiext("results/tables/published", ".csv", ".md", ".tex"),
        report("results/tables/metrics.csv", caption="../report/metrics.rst", category="Tables"),
    log:
        "results/logs/tables/published.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        scenes=LABELS,
        code=TABLE_CODE,
    script:
        "../scripts/published_table.py"


rule results_page:
    input:
        tables=expand("results/tables/{name}.html", name=[*EXPERIMENTS, "published"]),
        figures=figure_files,
    output:
        report("results/report.html", caption="../report/page.rst", category="All results"),
    log:
        "results/logs/report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    script:
        "../scripts/results_page.py"
