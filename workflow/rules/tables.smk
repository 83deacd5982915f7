rule table:
    input:
        experiment_records,
    output:
        report(
            f"{OUT}/tables/{{experiment}}.html",
            caption="../report/table.rst",
            category="Tables",
        ),
        multiext(f"{OUT}/tables/{{experiment}}", ".csv", ".md", ".tex"),
    log:
        f"{OUT}/logs/tables/{{experiment}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        experiment=lambda wildcards: EXPERIMENTS[wildcards.experiment],
        scenes=list(LABELS.items()),
        methods=METHOD_LABELS,
        code=code_of("table"),
    script:
        "../scripts/table.py"


rule published_table:
    input:
        all_records,
    output:
        page=report(
            f"{OUT}/tables/published.html",
            caption="../report/published.rst",
            category="Tables",
        ),
        others=expand(f"{OUT}/tables/published.{{notation}}", notation=NOTATIONS),
        claims_page=report(
            f"{OUT}/tables/published.claims.html",
            caption="../report/claims.rst",
            category="Tables",
        ),
        claims=expand(f"{OUT}/tables/published.claims.{{notation}}", notation=NOTATIONS),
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
        # Snakemake compares inputs as a set, but their order is that of the rows.
        order=all_records,
        code=code_of("published_table"),
    script:
        "../scripts/published_table.py"


rule results_page:
    input:
        tables=expand(f"{OUT}/tables/{{name}}.html", name=HEADINGS),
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
        headings=list(HEADINGS.items()),
        experiments=EXPERIMENTS,
        scenes={name: availability.full_name(name, scene) for name, scene in SCENES.items()},
        methods=METHOD_LABELS,
        seed=SETTINGS["seeds"][0],
        absent=lambda wildcards: absent_scenes(),
        code=code_of("results_page"),
    script:
        "../scripts/results_page.py"
