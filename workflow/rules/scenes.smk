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


rule export:
    input:
        f"{OUT}/runs/{RUN}/sample.npz",
    output:
        f"{OUT}/inputs/{protocol.CASE}.{SETTINGS['input_format']}",
    log:
        f"{OUT}/logs/export/{RUN}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scene_memory,
        runtime=5,
    params:
        code=code_of("export"),
    script:
        "../scripts/export.py"


rule inputs:
    """Export every damaged input, for a method that runs elsewhere."""
    input:
        lambda wildcards: list(exported_cases()),
    output:
        f"{OUT}/inputs/index.csv",
    log:
        f"{OUT}/logs/export/index.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=300,
        runtime=5,
    params:
        cases=lambda wildcards: list(exported_cases().items()),
        code=code_of("index"),
    script:
        "../scripts/index.py"
