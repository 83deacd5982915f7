# Restore the user's own cubes: learn once, restore batches of tiles anywhere, then join them.


checkpoint plan_cube:
    input:
        lambda wildcards: declarable(cube_files(wildcards.cube)),
        provenance_mark(),
    output:
        plan=f"{OUT}/tiles/{{cube}}/plan.npz",
        listing=f"{OUT}/tiles/{{cube}}/batches.json",
    log:
        f"{OUT}/logs/cubes/{{cube}}/plan.log",
    conda:
        ENVIRONMENT
    threads: TILE_JOBS["threads"]
    resources:
        mem_mb=tile_job_memory,
        runtime=lambda wildcards, input: 5 + int(input.size_mb / 1000),
    params:
        cube=lambda wildcards: CUBES[wildcards.cube],
        jobs=TILE_JOBS,
        stamps=lambda wildcards: stamps(cube_files(wildcards.cube)),
        code=code_of("plan_cube"),
    script:
        "../scripts/plan_cube.py"


rule restore_tiles:
    input:
        lambda wildcards: declarable(cube_files(wildcards.cube)),
        plan=f"{OUT}/tiles/{{cube}}/plan.npz",
    output:
        temp(directory(f"{OUT}/tiles/{{cube}}/batch-{{batch}}")),
    log:
        f"{OUT}/logs/cubes/{{cube}}/batch-{{batch}}.log",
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


# A rule to a cube, since its format decides its files, and each is remade if it is deleted.
for name in CUBES:

    rule:
        name:
            f"join_tiles_{name}"
        input:
            lambda wildcards, name=name: declarable(cube_files(name)),
            batches=lambda wildcards, name=name: batch_folders(name),
            plan=f"{OUT}/tiles/{name}/plan.npz",
        output:
            cube_outputs(name),
            summary=f"{OUT}/cubes/{name}.txt",
        log:
            f"{OUT}/logs/cubes/{name}/join.log",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=tile_job_memory,
            runtime=lambda wildcards, input: 5 + int(input.size_mb / 1000),
        params:
            cube=CUBES[name],
            jobs=TILE_JOBS,
        script:
            "../scripts/join_tiles.py"
