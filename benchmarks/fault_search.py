"""Faults that nobody declared: what the search for them costs in time and memory."""

import tempfile
from pathlib import Path

import numpy as np

import ldmm
from benchmarks import scenes
from benchmarks.harness import Sheet, restore_file, timed
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.trial import warm_up

NOISE, MIXED, LIMIT_MIB = 0.02, "stripes+dead+spikes", 450


def run(sheet: Sheet) -> None:
    warm_up("patchgmm")
    truth = scenes.truth("PU crop" if "PU crop" in scenes.available() else "IP")
    sound, mixed = (damage(truth, kind, 1, NOISE, 0)[0] for kind in ("random", MIXED))
    turns = [(sound, False), (sound, True), (mixed, True)] * 3
    seconds = [timed(ldmm.restore, cube, denoise=True, find_faults=f)[1] for cube, f in turns]
    trusting, searching, faulty = np.reshape(seconds, (3, 3)).min(axis=0)
    with tempfile.TemporaryDirectory() as folder:
        large, tiled = scenes.mirrored(truth, range(280), 240), {}
        for kind in ("random", MIXED):
            np.save(Path(folder, "in.npy"), damage(large, kind, 1, NOISE, 0)[0])
            files = Path(folder, "in.npy"), "-o", Path(folder, "out.npy")
            tiled[kind] = restore_file(*files, "--denoise", "--max-memory", f"{LIMIT_MIB}M")[1:]
    sheet.targets()
    sheet.check(
        "Sound cube: time with the search over without", searching / trusting, high=1.8, aim=1.5
    )
    sheet.check("Mixed faults: time over the sound cube's", faulty / searching, high=2)
    sheet.check("The same in tiles, at 280×240", tiled[MIXED][0] / tiled["random"][0], high=2)
    sheet.check("Peak with mixed faults in tiles, MiB", tiled[MIXED][1], high=LIMIT_MIB)
