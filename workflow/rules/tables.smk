NOTATIONS = ["csv", "md", "tex"]
HEADINGS = {name: own.get("title", name) for name, own in EXPERIMENTS.items()} | {
    "published": "Beside the published figures",
    "published.claims": "The paper's claims",
}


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
        methods=METHOD_LABELS,
        code=code_of("table"),
    script:
        "../scripts/table.py"


rule published_table:
    input:
        all_records,
    output:
        page=report(
            "results/tables/published.html",
            caption="../report/published.rst",
            category="Tables",
        ),
        others=expand("results/tables/published.{notation}", notation=NOTATIONS),
        claims_page=report(
            "results/tables/published.claims.html",
            caption="../report/claims.rst",
            category="Tables",
        ),
        claims=expand("results/tables/published.claims.{notation}", notation=NOTATIONS),
        metrics=report(
            "results/tables/metrics.csv", caption="../report/metrics.rst", category="Tables"
        ),
    log:
        "results/logs/tables/published.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        scenes=LABELS,
        code=code_of("published_table"),
    script:
        "../scripts/published_table.py"


rule results_page:
    input:
        tables=expand("results/tables/{name}.html", name=HEADINGS),
        template=str(ROOT / "workflow/report/results.html"),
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
    params:
        headings=list(HEADINGS.values()),
        absent=lambda wildcards: [where_to_put(scene) for scene in filter(lacks_file, SCENES)],
    script:
        "../scripts/results_page.py"
