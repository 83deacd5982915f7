rule solve:
    """Takes every core, so that no other job disturbs its timing."""
    input:
        sample=f"{OUT}/runs/{RUN}/sample.npz",
        start=start_file,
        results=lambda wildcards: declarable(result_files(wildcards)),
    output:
        estimate=f"{OUT}/runs/{RUN}/{{method}}.npz",
        timing=f"{OUT}/runs/{RUN}/{{method}}.timing.json",
    log:
        f"{OUT}/logs/solve/{RUN}/{{method}}.log",
    conda:
        ENVIRONMENT
    threads: workflow.resource_settings.cores or 8
    resources:
        mem_mb=scene_memory,
        runtime=solver_minutes,
    params:
        solver=solver_of,
        stamps=lambda wildcards: stamps(result_files(wildcards)),
        failures=lambda wildcards: failures_so_far(run_stem(wildcards)),
        code=lambda wildcards: code_of_solver(wildcards.method),
    script:
        "../scripts/solve.py"


rule score:
    input:
        truth=f"{OUT}/scenes/{{scene}}.npy",
        facts=f"{OUT}/scenes/{{scene}}.json",
        sample=f"{OUT}/runs/{RUN}/sample.npz",
        estimate=f"{OUT}/runs/{RUN}/{{method}}.npz",
        timing=f"{OUT}/runs/{RUN}/{{method}}.timing.json",
    output:
        f"{OUT}/runs/{RUN}/{{method}}.json",
    log:
        f"{OUT}/logs/score/{RUN}/{{method}}.log",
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
