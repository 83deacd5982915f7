"""The solvers against the literal Algorithm 1 on Indian Pines; memory, threads and bands."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

import ldmm
from benchmarks import literal, scenes
from benchmarks.harness import Sheet, restore_file, timed
from ldmm.compute import threads
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.experiment.trials.trial import warm_up
from ldmm.methods import METHODS
from ldmm.methods.patchgmm.prior.posterior import Prior
from ldmm.methods.patchgmm.prior.subspace import Likelihood

BANDS = (200, 2000, 4096)
SOLVERS = {name: {"method": name} for name in METHODS} | {"patchgmm, fast": {"fast": True}}


def run(sheet: Sheet) -> None:
    truth = scenes.truth("IP")
    values, observed = damage(truth, "random", 0.05, 0, 0)
    for method in METHODS:
        warm_up(method)
    cubes, times = {}, {name: [] for name in SOLVERS}

    def take_turns() -> None:
        for name, options in SOLVERS.items():
            first = METHODS[name].starts_from if name in METHODS else None
            result, took = timed(ldmm.restore, values, observed, start=cubes.get(first), **options)
            cubes[name] = result.cube
            times[name].append(took)

    # Half of our runs come before the baseline and half after, since machines drift.
    for _ in range(2):
        take_turns()
    with threadpool_limits(threads.available()):
        cubes["literal"], took = timed(literal.ldmm, values, observed, cubes["apg"], (2, 2))
    for _ in range(2):
        take_turns()
    seconds = {name: float(np.median(own)) for name, own in times.items()} | {"literal": took}

    peaks = peak_memory(truth)
    title = "Indian Pines, 5 % clean. LDMM's time leaves out APG. Memory: mirrored to 200×200×200."
    sheet.table(title, "Method", "PSNR (dB)", "Seconds", "Faster than literal LDMM2", "Peak MiB")
    gain = {name: seconds["literal"] / seconds[name] for name in seconds}
    for name, cube in cubes.items():
        sheet.row(name, psnr(cube, truth), seconds[name], f"{gain[name]:.0f}×", peaks.get(name, ""))
    two_threads, two_cores = gain_of_two_threads(values, observed)
    growth = growth_with_bands(sheet, truth)

    sheet.targets()
    sheet.check("LDMM2's speed over the literal version's", gain["ldmm2"], low=20)
    difference = psnr(cubes["ldmm2"], truth) - psnr(cubes["literal"], truth)
    sheet.check("LDMM2 less literal, dB", difference, -0.1, 0.1)
    sheet.check("APG's time over LDMM2's", seconds["apg"] / seconds["ldmm2"], high=1)
    sheet.check("patchgmm's speed over literal LDMM2's", gain["patchgmm"], low=17, aim=25)
    sheet.check("The same with `fast`", gain["patchgmm, fast"], low=25, aim=40)
    sheet.check("patchgmm's speed on two threads over one", two_threads, low=1.25, aim=1.6)
    sheet.row("The same for its kernels alone", two_cores, "", "", "")
    sheet.check("Time per voxel at 2000 bands over that at 200", growth, high=1.7, aim=1)
    sheet.check("Largest peak, GB", max(peaks.values()) * 2**20 / 1e9, high=1)


def peak_memory(truth: np.ndarray) -> dict[str, int]:
    with tempfile.TemporaryDirectory() as folder:
        large, kept = damage(scenes.mirrored(truth, range(200), 200), "random", 0.05, 0, 0)
        np.save(Path(folder, "in.npy"), np.where(kept, large, np.nan))
        files = Path(folder, "in.npy"), "-o", Path(folder, "out.npy")
        return {name: round(restore_file(*files, "--method", name)[2]) for name in METHODS}


def gain_of_two_threads(values: np.ndarray, observed: np.ndarray) -> tuple[float, float]:
    """Return a whole restoration's gain, and the most that this machine gives to pure kernels."""
    prior, members = Prior.of(np.zeros(144), np.eye(144)), np.zeros((320, 9), int)
    data = Likelihood.empty(1, 16)

    def kernels(count: int) -> None:
        with threads.using(count):
            threads.each(lambda _: prior.centres(data, members), range(100))

    turns = [
        (timed(ldmm.restore, values, observed, threads=count)[1], timed(kernels, count)[1])
        for count in (1, 2) * 3
    ]
    one, two = np.median(np.reshape(turns, (3, 2, 2)), axis=0)
    return tuple((one / two).tolist())


def growth_with_bands(sheet: Sheet, truth: np.ndarray) -> float:
    """Return the larger growth in the time per voxel from 200 bands to 2000."""
    title = "Microseconds per voxel: 50×50 pixels of Indian Pines, resampled to more bands."
    sheet.table(title, "Task", *(f"{bands} bands" for bands in BANDS))
    growth = []
    for task, (rate, noise) in {"Denoise": (1, 0.05), "Fill half": (0.5, 0)}.items():
        paces = []
        for bands in BANDS:
            cube = ndimage.zoom(truth[:50, :50], (1, 1, bands / truth.shape[2]), order=1)
            given = damage(cube, "random", rate, noise + 0.002, 0)
            took = timed(ldmm.restore, *given, denoise=noise > 0, repeats=3 if bands < 1000 else 1)[
                1
            ]
            paces.append(1e6 * took / cube.size)
        sheet.row(task, *paces)
        growth.append(paces[1] / paces[0])
    return max(growth)
