# Restore the user's own cubes: learn once, restore batches of tiles anywhere, then join them.


checkpoint plan_cube:
    input:
        cube_files,
    output:
        plan="results/tiles/{cube}/plan.npz",
        listing="results/tiles/{cube}/batches.json",
    log:
        "results/logs/cubes/{cube}/plan.log",
    conda:
        ENVIRONMENT
    threads: TILE_JOBS["threads"]
    resources:
        mem_mb=tile_job_memory,
        runtime=lambda wildcards, input: 5 + int(input.size_mb / 1000),
    params:
        cube=lambda wildcards: CUBES[wildcards.cube],
        jobs=TILE_JOBS,
        code=SOLVER_CODE,
    script:
        "../scripts/plan_cube.py"


rule restore_tiles:
    input:
        cube_files,
        plan="results/tiles/{cube}/plan.npz",
    output:
        temp(directory("results/tiles/{cube}/batch-{batch}")),
    log:
        "results/logs/cubes/{cube}/batch-{batch}.log",
    conda:
        ENVIRONMENT
    threads: TILE_JOBS["threads"]
    resources:
        mem_mb=tile_job_memory,
        runtime=5 + TILE_JOBS["tiles_per_job"] // 6,
    params:
        cube=lambda wildcards: CUBES[wildcards.cube],
        jobs=TILE_JOBS,
    script:
        "../scripts/restore_tiles.py"


rule join_tiles:
    input:
        cube_files,
        batches=batch_folders,
        plan="results/tiles/{cube}/plan.npz",
    output:
        cube="results/cubes/{cube}",
        summary="results/cubes/{cube}.txt",
    log:
        "results/logs/cubes/{cube}/join.log",
    wildcard_constraints:
        cube=r"[\w.-]+(?<!\.txt)",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=tile_job_memory,
        runtime=lambda wildcards, input: 5 + int(input.size_mb / 1000),
    params:
        cube=lambda wildcards: CUBES[wildcards.cube],
        jobs=TILE_JOBS,
    script:
        "../scripts/join_tiles.py"
