rule solve:
    """Takes every core, so that no other job disturbs its timing."""
    input:
        sample=f"results/runs/{RUN}/sample.npz",
        start=start_file,
    output:
        estimate=f"results/runs/{RUN}/{{method}}.npz",
        timing=f"results/runs/{RUN}/{{method}}.timing.json",
    log:
        f"results/logs/solve/{RUN}/{{method}}.log",
    conda:
        ENVIRONMENT
    threads: workflow.resource_settings.cores or 8
    resources:
        mem_mb=scene_memory,
        runtime=10,
    params:
        options=solver_options,
        custom=custom_method,
        code=solver_code,
    script:
        "../scripts/solve.py"


rule score:
    input:
        truth="results/scenes/{scene}.npy",
        facts="results/scenes/{scene}.json",
        sample=f"results/runs/{RUN}/sample.npz",
        estimate=f"results/runs/{RUN}/{{method}}.npz",
        timing=f"results/runs/{RUN}/{{method}}.timing.json",
    output:
        f"results/runs/{RUN}/{{method}}.json",
    log:
        f"results/logs/score/{RUN}/{{method}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scene_memory,
        runtime=5,
    params:
        run=run_identity,
        code=code_of("score"),
    script:
        "../scripts/score.py"
