"""Restore one cube through Slurm and with the command, and compare. See docs/scaling.md."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import ldmm
from benchmarks import scenes
from benchmarks.harness import RESULTS, Sheet, restore_file
from benchmarks.scaling import write_sample
from ldmm.experiment.trials.metrics import psnr

ROOT = Path(__file__).parents[1]
SIDE = 400


def run(sheet: Sheet) -> None:
    crop = scenes.truth("IP")[..., ::2]
    truth = scenes.mirrored(crop, range(SIDE), SIDE)
    with tempfile.TemporaryDirectory(dir=RESULTS) as temporary:
        folder = Path(temporary)
        write_sample(folder / "in.hdr", crop, SIDE, SIDE)
        settings = {
            "cubes": [{"input": "in.hdr", "output": "out.hdr"}],
            "tile_jobs": {"tiles_per_job": 3},
        }
        (folder / "cubes.json").write_text(json.dumps(settings))
        programs = Path(sys.executable).parent
        command = [programs / "snakemake", "cubes", "--snakefile", ROOT / "Snakefile"]
        command += ["--profile", ROOT / "workflow/profiles/slurm", "--configfile", "cubes.json"]
        # A one-node Slurm has no accounting database for sacct to ask.
        command += [
            "--slurm-status-command",
            "squeue",
            "--slurm-init-seconds-before-status-checks",
            "5",
        ]
        environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
        subprocess.run(command, cwd=folder, env=environment, check=True)
        restore_file(folder / "in.hdr", "-o", folder / "local.hdr", "--max-memory", "2G")
        outputs = {"Slurm": "results/cubes/out.hdr", "ldmm restore": "local.hdr"}
        figures = {
            name: psnr(ldmm.read(folder / path).data, truth) for name, path in outputs.items()
        }
    queue = ["squeue", "--noheader", "--me", "--states", "COMPLETED"]
    jobs = len(subprocess.run(queue, capture_output=True, check=True).stdout.splitlines())
    sheet.table(
        f"Indian Pines mirrored to {SIDE}×{SIDE}×100; {jobs} Slurm jobs.", "Run", "PSNR (dB)"
    )
    for name, figure in figures.items():
        sheet.row(name, f"{figure:.6f}")
    sheet.targets()
    sheet.check("Difference, dB", abs(figures["Slurm"] - figures["ldmm restore"]), high=0.001)


if __name__ == "__main__":
    report = Sheet("cluster")
    run(report)
    sys.exit(int(not report.all_met))
