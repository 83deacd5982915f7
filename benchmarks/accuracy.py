"""Run a config of configs/ through the workflow, and check its runs for regressions."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import scenes, synthetic
from benchmarks.harness import Sheet

ROOT = Path(__file__).parents[1]
CONFIGS = Path("benchmarks/configs")
OURS, FAST = "PatchGMM", "PatchGMM (fast true)"
# From 5 % of the voxels, with their own code: see "Published methods" in docs/benchmarks.md.
TCTV_BY_ITS_AUTHORS = {
    "IP": 32.42,
    "PU_crop": 30.04,
    "PC_crop": 36.50,
    "SDA_crop": 32.71,
    "JR": 30.64,
}


def run(sheet: Sheet, part: str) -> None:
    files = [CONFIGS / "scenes.yaml", CONFIGS / f"{part}.yaml"]
    shared, own = (yaml.safe_load((ROOT / file).read_text("utf-8")) for file in files)
    write_made_scenes(shared["catalogue"], own)
    crops = {
        name: {"file": str(scenes.FOLDER / Path(entry["file"]).name)}
        for name, entry in shared["catalogue"].items()
        if entry["file"].startswith("data/crops/")
    }
    words = [sys.executable, "-m", "snakemake", "tables", "--cores", str(os.cpu_count())]
    words += ["--quiet", "rules", "--configfile", *map(str, files)]
    subprocess.run([*words, "--config", f"catalogue={json.dumps(crops)}"], cwd=ROOT, check=True)
    tables = ROOT / own["output_folder"] / "tables"
    sheet.say((tables / "metrics.overview.md").read_text("utf-8"))
    sheet.targets()
    CHECKS[part](sheet, pd.read_csv(tables / "metrics.csv"))


def write_made_scenes(catalogue: dict, config: dict) -> None:
    """Write the synthetic and the mirrored scenes that a config uses."""
    used = {name for own in [config, *config["experiments"]] for name in own.get("scenes", [])}
    for name in used & catalogue.keys():
        path, label = ROOT / catalogue[name]["file"], catalogue[name]["label"]
        if path.parent.name == "made" and (cube := _made(label)) is not None:
            path.parent.mkdir(exist_ok=True)
            if not (path.exists() and np.array_equal(np.load(path), cube)):
                np.save(path, cube)


def _made(label: str) -> np.ndarray | None:
    if label in synthetic.SCENES:
        return synthetic.SCENES[label](np.random.default_rng(0), synthetic.SHAPE)
    if label == "Mosaic":  # of all the real scenes, so that its tiles differ
        parts = [scenes.truth(own)[..., :100] for own in scenes.available()]
        return np.vstack([scenes.mirrored(part, range(200), 200) for part in parts])
    name = label.removesuffix(", mirrored")
    return (
        scenes.mirrored(scenes.truth(name), range(560), 400) if name in scenes.available() else None
    )


def _psnr(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row to a case and a column to a label."""
    return runs.pivot(
        index=["scene", "mask", "rate", "noise", "seed"], columns="label", values="psnr"
    )


def _lead(runs: pd.DataFrame, label: str) -> float:
    """Return it over the best of the other methods, in the closest case."""
    psnr = _psnr(runs)
    return (psnr[label] - psnr.drop(columns=[OURS, FAST], errors="ignore").max(axis=1)).min()


def _baselines(sheet: Sheet, runs: pd.DataFrame) -> None:
    tctv = runs[runs["label"] == "t-CTV"]
    distances = (tctv["psnr"] - tctv["scene"].map(TCTV_BY_ITS_AUTHORS)).abs()
    sheet.check("t-CTV's greatest distance from its authors' code, dB", distances.max(), high=0.3)
    sheet.check("Least lead, dB", _lead(runs, OURS), low=2)


def _filling(sheet: Sheet, runs: pd.DataFrame) -> None:
    sparse, others = runs[runs["rate"] <= 0.1], runs[runs["rate"] > 0.1]
    sheet.check("Least lead from sparse random samples, dB", _lead(sparse, OURS), low=2)
    sheet.check("The same with `fast`", _lead(sparse, FAST), low=1.5)
    sheet.check("Least lead under other damage, dB", _lead(others, OURS), low=0.5)


def _synthetic(sheet: Sheet, runs: pd.DataFrame) -> None:
    ours = runs[runs["label"] == OURS]
    errors = ours["estimate_error"][
        ours["missing_psnr"].fillna(ours["psnr"]) < 60
    ]  # none misleads there
    sheet.check("Least lead over the plain methods, dB", _lead(runs, OURS), low=2)
    sheet.check("Highest estimate less truth, dB", errors.max(), high=3)
    sheet.check("Lowest estimate less truth, dB", errors.min(), low=-8, aim=-6)
    sheet.check("Lowest coverage, %", 100 * ours["coverage"].min(), low=80)


def _faults(sheet: Sheet, runs: pd.DataFrame) -> None:
    psnr = _psnr(runs)
    gains, is_sound = psnr[OURS] - psnr["No search"], psnr.index.isin(["random"], "mask")
    sheet.check("The search's cost on a sound cube, dB", -gains[is_sound].min(), high=0.2)
    sheet.check("Its least gain on a faulty one, dB", gains[~is_sound].min(), low=1)
    sheet.check("Lowest coverage, %", 100 * runs["coverage"][runs["label"] == OURS].min(), low=75)


def _uncertainty(sheet: Sheet, runs: pd.DataFrame) -> None:
    random, errors = runs[runs["mask"] == "random"], runs["estimate_error"]
    in_runs, sparse = errors[runs["mask"] == "bands"], errors[runs["rate"] == 0.05]
    sheet.check("Highest estimate less truth on a run of bands, dB", in_runs.max(), high=8, aim=3)
    sheet.check("Lowest coverage, %", 100 * random["coverage"].min(), low=85)
    sheet.check("Highest coverage, %", 100 * random["coverage"].max(), high=95)
    sheet.check("Worst quality estimate, 5 % clean, dB", sparse.abs().max(), high=2, aim=1)


def _stages(sheet: Sheet, runs: pd.DataFrame) -> None:
    whole, without = (runs[runs["label"] == label] for label in ("With", "Without"))
    pairs = without.merge(whole, on=["scene", "mask", "rate", "noise"], suffixes=("_without", ""))
    losses = pairs["psnr_without"] - pairs["psnr"]
    sheet.check("The most that a stage loses, dB", losses.max(), high=0.05)


CHECKS: dict[str, Callable[[Sheet, pd.DataFrame], None]] = {
    "baselines": _baselines,
    "filling": _filling,
    "synthetic": _synthetic,
    "faults": _faults,
    "uncertainty": _uncertainty,
    "stages": _stages,
}
