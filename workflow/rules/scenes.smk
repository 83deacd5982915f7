checkpoint fetch:
    """Try a scene's mirrors. The file is no declared output, so Snakemake never deletes it."""
    output:
        "results/downloads/{scene}-{attempt,[0-9a-f]{8}}.txt",
    log:
        "results/logs/fetch/{scene}-{attempt}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=30,
    params:
        scene=lambda wildcards: SCENES[wildcards.scene],
        download=SETTINGS["download"],
    script:
        "../scripts/fetch.py"


rule crop:
    input:
        lambda wildcards: declarable(scene_files(wildcards.scene)),
    output:
        truth="results/scenes/{scene}.npy",
        facts="results/scenes/{scene}.json",
    log:
        "results/logs/crop/{scene}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=5,
    params:
        entry=scene_entry,
        stamps=lambda wildcards: stamps(scene_files(wildcards.scene)),
        code=code_of("crop"),
    script:
        "../scripts/crop.py"


rule sample:
    input:
        truth="results/scenes/{scene}.npy",
    output:
        f"results/runs/{RUN}/sample.npz",
    log:
        f"results/logs/sample/{RUN}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scene_memory,
        runtime=5,
    params:
        case=damage_case,
        code=code_of("sample"),
    script:
        "../scripts/sample.py"
