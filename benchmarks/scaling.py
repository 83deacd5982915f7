"""Large cubes: memory, time, threads, seams and resuming. Large inputs are mirrored real crops."""

import filecmp
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import ldmm
from benchmarks import scenes
from benchmarks.harness import RESULTS, Sheet, restore_command, restore_file
from ldmm.compute import threads
from ldmm.compute.windows import Training, Window
from ldmm.cube import Header
from ldmm.engine import layout
from ldmm.engine.memory import Budget
from ldmm.engine.store import Store
from ldmm.engine.survey import strips
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.experiment.trials.trial import warm_up
from ldmm.io.writing import plan_target
from ldmm.methods import METHODS
from ldmm.methods.base import Run
from ldmm.methods.patchgmm import learn_with
from ldmm.text import shape_text, size_text

LIMIT = "--max-memory", "1G"


def write_sample(path: Path, crop: np.ndarray, rows: int, columns: int) -> None:
    """Write 5 % of a mirrored cube, strip by strip."""
    shape, rng = (rows, columns, crop.shape[2]), np.random.default_rng(0)

    def strip(span: slice) -> np.ndarray:
        truth = scenes.mirrored(crop, range(span.start, span.stop), columns)
        return np.where(rng.random(truth.shape, np.float32) < 0.05, truth, np.nan)

    target = plan_target(path, shape, np.float32, Header())
    target.write(((span, strip(span)) for span in strips(shape)), lambda final: final)


def run(sheet: Sheet) -> None:
    warm_up("patchgmm")
    pines, name = scenes.truth("IP"), "PU crop" if "PU crop" in scenes.available() else "IP"
    crop = scenes.truth(name)[..., :103]
    with tempfile.TemporaryDirectory(dir=RESULTS) as temporary:
        source, output = Path(temporary, "in.hdr"), Path(temporary, "out.hdr")
        title = "`ldmm restore --max-memory 1G` on ENVI files with 5 % of the voxels."
        sheet.table(
            title, "From", "Shape", "On disk", "Threads", "Seconds", "ns per voxel", "Peak MiB"
        )

        def measure(origin: str, shape: tuple[int, ...], count: int) -> tuple[float, float]:
            """Return the pace and the peak."""
            seconds, peak = restore_file(source, "-o", output, *LIMIT, "--threads", count)[1:]
            size, pace = (
                size_text(source.with_suffix(".img").stat().st_size),
                seconds / np.prod(shape),
            )
            cells = f"{seconds:.1f}", round(1e9 * pace), round(peak)
            sheet.row(origin, shape_text(shape), size, count, *cells)
            return pace, peak

        paces, peaks = {}, {}
        for side in (640, 1640):
            write_sample(source, pines, side, side)
            paces[side], peaks[side] = measure("IP", (side, side, 200), 2)
        write_sample(source, crop, 840, 640)
        (one, _), (two, _) = (measure(name, (840, 640, 103), count) for count in (1, 2))
        same = resumes_identically(source, output)
    loss, seam = tiled_against_whole(sheet, name, crop)

    sheet.targets()
    sheet.check("Peak at 2 GiB on disk, MiB", peaks[1640], high=1024)
    sheet.check("Time per voxel at 1640² over that at 640²", paces[1640] / paces[640], high=1.1)
    sheet.check("Two threads' speed over one's", one / two, low=1.4, aim=1.6)
    sheet.check("Whole less tiled, dB", loss, high=0.2)
    sheet.check("Step in the error across tile borders, over the whole run's", seam, high=1.1)
    sheet.check("Output after kill -9 equals the unbroken run's (1 is yes)", same, low=1)


def resumes_identically(source: Path, unbroken: Path) -> bool:
    output = source.with_name("resumed.hdr")
    tiles = Store(output.with_name(f".{output.name}.ldmm-tiles"))
    with subprocess.Popen(
        restore_command(source, "-o", output, *LIMIT), stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not tiles.tile_path(10).exists():
            time.sleep(0.05)
        process.kill()
    resumed = "Resumed" in restore_file(source, "-o", output, *LIMIT)[0]
    return resumed and filecmp.cmp(
        output.with_suffix(".img"), unbroken.with_suffix(".img"), shallow=False
    )


def tiled_against_whole(sheet: Sheet, name: str, crop: np.ndarray) -> tuple[float, float]:
    """The driver would never take so large a scene whole, so the method is called directly."""
    truth = scenes.mirrored(crop, range(560), 400)
    values, observed = damage(truth, "random", 0.05, 0, 0)
    window = Window.at(values * observed, observed)
    with threads.using(None):
        whole = learn_with(Training.whole(window), Run()).restore(window).cube
    cubes = {"whole": whole, "tiled": ldmm.restore(values, observed).cube}

    tiles = layout.choose_layout(truth.shape, METHODS["patchgmm"], 0, Budget()).tiles
    borders = [sorted({tile.core[axis].start for tile in tiles} - {0}) for axis in (0, 1)]
    title = f"{name}, mirrored to {shape_text(truth.shape)}, in {len(tiles)} tiles; 5 % clean."
    sheet.table(title, "", "PSNR (dB)", "Step in the error across tile borders, over elsewhere")
    figures, seams = {}, {}
    for kind, cube in cubes.items():
        steps = [np.abs(np.diff(cube - truth, axis=axis, prepend=0)) for axis in (0, 1)]
        across = [np.median(steps[a].take(borders[a], a)) / np.median(steps[a]) for a in (0, 1)]
        figures[kind], seams[kind] = psnr(cube, truth), float(np.mean(across))
        sheet.row(kind, figures[kind], seams[kind])
    return figures["whole"] - figures["tiled"], seams["tiled"] / seams["whole"]
