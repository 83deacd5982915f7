rule restoration_figures:
    input:
        truth=f"{OUT}/scenes/{{scene}}.npy",
        estimates=shown_runs(".npz"),
        timings=shown_runs(".timing.json"),
    output:
        **{key: file for kind in PICTURES for key, file in figure_outputs(kind, kind).items()},
    log:
        f"{OUT}/logs/figures/{{experiment}}/{{scene}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scene_memory,
        runtime=5,
    params:
        scene=lambda wildcards: LABELS[wildcards.scene],
        case=shown_case,
        focus=lambda wildcards: [
            experiment_of(wildcards).get(key) for key in ("band", "colour_bands", "pixel")
        ],
        labels=lambda wildcards: [method["marked"] for method in shown_methods(wildcards)],
        code=code_of("draw"),
    script:
        "../scripts/draw.py"


use rule restoration_figures as error_bar_figure with:
    output:
        **figure_outputs("error-bars-{shown}", "error_bars"),
    log:
        f"{OUT}/logs/figures/{{experiment}}/{{scene}}/{{shown}}.log",


rule chart:
    input:
        experiment_records,
    output:
        **figure_outputs("{chart}", "chart"),
    log:
        f"{OUT}/logs/figures/{{experiment}}/{{scene}}/{{chart}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        scene=lambda wildcards: LABELS[wildcards.scene],
        experiment=experiment_of,
        code=code_of("chart"),
    script:
        "../scripts/chart.py"
