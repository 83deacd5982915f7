FIGURES = f"{OUT}/figures/{{experiment}}/{{scene}}"
IN_REPORT = {"category": "Figures: {experiment}", "subcategory": "{scene}"}


rule restoration_figures:
    input:
        truth=f"{OUT}/scenes/{{scene}}.npy",
        estimates=shown_estimates,
    output:
        restorations=report(
            f"{FIGURES}/restorations.png", "../report/restorations.rst", **IN_REPORT
        ),
        bands=report(f"{FIGURES}/bands.png", "../report/bands.rst", **IN_REPORT),
    log:
        f"{OUT}/logs/figures/{{experiment}}/{{scene}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scene_memory,
        runtime=5,
    params:
        title=lambda wildcards: figure_title(wildcards),
        case=shown_case,
        band=lambda wildcards: EXPERIMENTS[wildcards.experiment]["band"],
        methods=shown_methods,
        code=code_of("draw"),
    script:
        "../scripts/draw.py"


use rule restoration_figures as error_bar_figure with:
    output:
        error_bars=report(
            f"{FIGURES}/error-bars-{{method}}.png", "../report/error_bars.rst", **IN_REPORT
        ),
    log:
        f"{OUT}/logs/figures/{{experiment}}/{{scene}}/{{method}}.log",


rule rate_figure:
    input:
        experiment_records,
    output:
        report(f"{FIGURES}/rates.png", "../report/rates.rst", **IN_REPORT),
    log:
        f"{OUT}/logs/figures/{{experiment}}/{{scene}}/rates.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        title=lambda wildcards: figure_title(wildcards, slice(None)),
        experiment=lambda wildcards: EXPERIMENTS[wildcards.experiment],
        methods=METHOD_LABELS,
        code=code_of("rate_figure"),
    script:
        "../scripts/rate_figure.py"
