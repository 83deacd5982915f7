from pathlib import Path

from ldmm.experiment import download, steps

with steps.logged(snakemake.log[0]):
    scene = snakemake.params.scene
    source = Path(scene["file"]), scene.get("mirrors", []), scene.get("checksum", "")
    failures = download.fetch(*source, **snakemake.params.download) if "mirrors" in scene else []
    Path(snakemake.output[0]).write_text("".join(f"{line}\n" for line in failures), "utf-8")
