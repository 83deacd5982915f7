rule crop:
    input:
        lambda wildcards: declarable(scene_files(wildcards.scene)),
        provenance_mark(),
    output:
        truth=f"{OUT}/scenes/{{scene}}.npy",
        facts=f"{OUT}/scenes/{{scene}}.json",
    log:
        f"{OUT}/logs/crop/{{scene}}.log",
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
        truth=f"{OUT}/scenes/{{scene}}.npy",
    output:
        f"{OUT}/runs/{RUN}/sample.npz",
    log:
        f"{OUT}/logs/sample/{RUN}.log",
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
