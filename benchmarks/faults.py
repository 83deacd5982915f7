"""Faults that nobody declared: what finding them gains, and what it costs."""

import tempfile
from pathlib import Path

import numpy as np

import ldmm
from benchmarks import scenes
from benchmarks.harness import Sheet, restore_file, timed
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.faults import FAULTS
from ldmm.experiment.trials.metrics import coverage, psnr
from ldmm.experiment.trials.trial import warm_up

NOISE, MIXED, LIMIT_MIB = 0.02, "stripes+dead+spikes", 450
ARE_NOISE = ("photons", "smeared", "patchy")


def run(sheet: Sheet) -> None:
    warm_up("patchgmm")
    names = [name for name in ("PU crop", "SDA crop") if name in scenes.available()] or ["IP"]
    title = f"Denoising at σ {NOISE}: PSNR in dB (without the search), and % in the 90 % interval."
    sheet.table(title, "Fault", *names)
    gains, shares = [], []
    for fault in ("random", *FAULTS, MIXED):
        cells = []
        for truth in map(scenes.truth, names):
            cube = damage(truth, fault, 1, NOISE * (fault not in ARE_NOISE), 0)[0]
            found, trusted = (
                ldmm.restore(cube, denoise=True, find_faults=f) for f in (True, False)
            )
            covered = coverage(found.cube, found.std, truth, np.ones(truth.shape, bool))
            figures = psnr(found.cube, truth), psnr(trusted.cube, truth), 100 * covered
            gains.append(figures[0] - figures[1])
            shares.append(figures[2])
            cells.append("{:.2f} ({:.2f}), {:.0f}".format(*figures))
        sheet.row("none" if fault == "random" else fault, *cells)

    truth = scenes.truth(names[0])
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
    sheet.check("The search's cost on a sound cube, dB", -min(gains[: len(names)]), high=0.2)
    sheet.check("Its least gain on a faulty one, dB", min(gains[len(names) :]), low=1)
    sheet.check("Lowest coverage, %", min(shares), low=75)
    sheet.check(
        "Sound cube: time with the search over without", searching / trusting, high=1.8, aim=1.5
    )
    sheet.check("Mixed faults: time over the sound cube's", faulty / searching, high=2)
    sheet.check("The same in tiles, at 280×240", tiled[MIXED][0] / tiled["random"][0], high=2)
    sheet.check("Peak with mixed faults in tiles, MiB", tiled[MIXED][1], high=LIMIT_MIB)
