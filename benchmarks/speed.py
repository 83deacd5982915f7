"""The solvers against the literal Algorithm 1 on Indian Pines, and their peak memory."""

import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import ldmm
from benchmarks import literal, scenes
from benchmarks.harness import Sheet, restore_file, timed
from ldmm.compute import threads
from ldmm.experiment.damage import damage
from ldmm.experiment.metrics import psnr
from ldmm.experiment.trial import warm_up
from ldmm.methods import METHODS


def run(sheet: Sheet) -> None:
    truth = scenes.truth("IP")
    values, observed = damage(truth, "random", 0.05, 0, 0)
    cubes, seconds, peaks = {}, {}, {}
    for method, entry in METHODS.items():
        warm_up(method)
        options = {"start": cubes[entry.starts_from]} if entry.starts_from else {}
        result, seconds[method] = timed(
            ldmm.restore, values, observed, method=method, repeats=3, **options
        )
        cubes[method] = result.cube
    with threadpool_limits(threads.available()):
        cubes["literal"], seconds["literal"] = timed(
            literal.ldmm, values, observed, cubes["apg"], (2, 2)
        )

    with tempfile.TemporaryDirectory() as folder:
        large, kept = damage(scenes.mirrored(truth, range(200), 200), "random", 0.05, 0, 0)
        np.save(Path(folder, "in.npy"), np.where(kept, large, np.nan))
        for method in METHODS:
            files = Path(folder, "in.npy"), "-o", Path(folder, "out.npy")
            peaks[method] = round(restore_file(*files, "--method", method)[2])

    title = "Indian Pines, 5 % clean. LDMM's time leaves out APG. Memory: mirrored to 200×200×200."
    sheet.table(title, "Method", "PSNR (dB)", "Seconds", "Faster than literal LDMM2", "Peak MiB")
    gain = {name: seconds["literal"] / seconds[name] for name in seconds}
    for name, cube in cubes.items():
        sheet.row(name, psnr(cube, truth), seconds[name], f"{gain[name]:.0f}×", peaks.get(name, ""))
    sheet.targets()
    sheet.check("LDMM2's speed over the literal version's", gain["ldmm2"], low=20)
    sheet.check(
        "LDMM2 less literal, dB",
        psnr(cubes["ldmm2"], truth) - psnr(cubes["literal"], truth),
        -0.1,
        0.1,
    )
    sheet.check("APG's time over LDMM2's", seconds["apg"] / seconds["ldmm2"], high=1)
    sheet.check("patchgmm's speed over literal LDMM2's", gain["patchgmm"], low=10)
    sheet.check("Largest peak, GB", max(peaks.values()) * 2**20 / 1e9, high=1)
