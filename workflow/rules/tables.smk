rule table:
    input:
        experiment_records,
    output:
        report(
            f"{OUT}/tables/{{experiment}}.html",
            caption="../report/table.rst",
            category="Tables",
        ),
        multiext(f"{OUT}/tables/{{experiment}}", *NOTATIONS),
    log:
        f"{OUT}/logs/tables/{{experiment}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        experiment=experiment_of,
        scenes=LABELS,
        code=code_of("table"),
    script:
        "../scripts/table.py"


use rule table as differences_table with:
    output:
        report(
            f"{OUT}/tables/{{experiment}}.differences.html",
            caption="../report/differences.rst",
            category="Tables",
        ),
        multiext(f"{OUT}/tables/{{experiment}}.differences", *NOTATIONS),
    log:
        f"{OUT}/logs/tables/{{experiment}}.differences.log",


rule summary_tables:
    input:
        all_records,
    output:
        page=report(
            f"{OUT}/tables/published.html",
            caption="../report/published.rst",
            category="Tables",
        ),
        others=expand(f"{OUT}/tables/published{{notation}}", notation=NOTATIONS),
        claims_page=report(
            f"{OUT}/tables/published.claims.html",
            caption="../report/claims.rst",
            category="Tables",
        ),
        claims=expand(f"{OUT}/tables/published.claims{{notation}}", notation=NOTATIONS),
        overview=expand(
            f"{OUT}/tables/metrics.overview{{notation}}", notation=[*NOTATIONS, ".html"]
        ),
        metrics=report(
            f"{OUT}/tables/metrics.csv", caption="../report/metrics.rst", category="Tables"
        ),
    log:
        f"{OUT}/logs/tables/published.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        scenes=LABELS,
        experiments=list(EXPERIMENTS.values()),
        metrics=SETTINGS["metrics"],
        scaling=SETTINGS["scaling"],
        # Snakemake compares inputs as a set, but their order is that of the rows.
        order=all_records,
        code=code_of("summary_tables"),
    script:
        "../scripts/summary_tables.py"


rule results_page:
    input:
        tables=expand(f"{OUT}/tables/{{name}}.html", name=headings()),
        template=str(ROOT / "workflow/report/results.html"),
        figures=lambda wildcards: figure_files(available_scenes()),
        records=all_records,
    output:
        report(f"{OUT}/report.html", caption="../report/page.rst", category="All results"),
    log:
        f"{OUT}/logs/report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        headings=list(headings().items()),
        experiments=list(EXPERIMENTS.values()),
        scenes={name: availability.full_name(name, scene) for name, scene in SCENES.items()},
        absent=lambda wildcards: absent_scenes(),
        code=code_of("results_page"),
    script:
        "../scripts/results_page.py"
