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
from ldmm.cube import Header
from ldmm.engine import layout
from ldmm.engine.memory import PROCESS_BYTES, Budget
from ldmm.engine.store import Store
from ldmm.engine.survey import strips
from ldmm.experiment.damage import damage
from ldmm.experiment.metrics import psnr
from ldmm.experiment.trial import warm_up
from ldmm.io.writing import plan_target
from ldmm.methods import METHODS
from ldmm.text import parse_size, shape_text, size_text

LIMIT = "--max-memory", "1G"
FORCING_TILES = "480M"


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
    pines = scenes.truth("IP")
    name = "PU crop" if "PU crop" in scenes.available() else "IP"
    crop = scenes.truth(name)[..., :103]
    with tempfile.TemporaryDirectory(dir=RESULTS) as temporary:
        folder = Path(temporary)
        source, output = folder / "in.hdr", folder / "out.hdr"
        headings = (
            "Mirrored from",
            "Shape",
            "On disk",
            "Threads",
            "Seconds",
            "ns per voxel",
            "Peak MiB",
        )
        sheet.table(
            "`ldmm restore --max-memory 1G` on ENVI files with 5 % of the voxels.", *headings
        )

        def measure(
            origin: str, shape: tuple[int, ...], *threads: int
        ) -> list[tuple[float, float]]:
            """Return the pace and the peak for each count of threads."""
            # Counts that are compared take turns, and each keeps its best: machines are noisy.
            turns = threads * (3 if len(threads) > 1 else 1)
            runs = [restore_file(source, "-o", output, *LIMIT, "--threads", n)[1:] for n in turns]
            size, found = size_text(source.with_suffix(".img").stat().st_size), []
            for place, count in enumerate(threads):
                times, peaks = zip(*runs[place :: len(threads)], strict=True)
                pace, peak = 1e9 * min(times) / np.prod(shape), max(peaks)
                cells = f"{min(times):.1f}", round(pace), round(peak)
                sheet.row(origin, shape_text(shape), size, count, *cells)
                found.append((pace, peak))
            return found

        paces, peaks = {}, {}
        for side in (200, 640, 1640):
            write_sample(source, pines, side, side)
            ((paces[side], peaks[side]),) = measure("IP", (side, side, 200), 2)
        write_sample(source, crop, 840, 880)
        (one, _), (two, peak) = measure(name, (840, 880, 103), 1, 2)
        same = resumes_identically(source, output)
        loss, seam = tiled_against_whole(sheet, folder, pines)

    sheet.targets()
    sheet.check("Peak at 840×880×103, MiB", peak, high=1024)
    sheet.check("Peak at 2 GiB on disk, MiB", peaks[1640], high=1024)
    sheet.check(
        "Time per voxel at ten times 200×200×200, relative", paces[640] / paces[200], high=1.3
    )
    sheet.check("Two threads' speed over one's", one / two, low=1.6)
    sheet.check("Whole less tiled, dB", loss, high=0.2)
    sheet.check("Tiled over whole error: on tile borders, relative to elsewhere", seam, high=1.05)
    sheet.check("Output after kill -9 equals the unbroken run's (1 is yes)", same, low=1)


def resumes_identically(source: Path, unbroken: Path) -> bool:
    output = source.with_name("resumed.hdr")
    tiles = Store(output.with_name(f".{output.name}.ldmm-tiles"))
    with subprocess.Popen(
        restore_command(source, "-o", output, *LIMIT), stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not tiles.tile_path(20).exists():
            time.sleep(0.05)
        process.kill()
    resumed = "Resumed" in restore_file(source, "-o", output, *LIMIT)[0]
    return resumed and filecmp.cmp(
        output.with_suffix(".img"), unbroken.with_suffix(".img"), shallow=False
    )


def tiled_against_whole(sheet: Sheet, folder: Path, truth: np.ndarray) -> tuple[float, float]:
    values, observed = damage(truth, "random", 0.05, 0, 0)
    np.save(folder / "in.npy", np.where(observed, values, np.nan))
    peak = restore_file(folder / "in.npy", "-o", folder / "out.npy", "--max-memory", FORCING_TILES)[
        2
    ]
    cubes = {"whole": ldmm.restore(values, observed).cube, "tiled": np.load(folder / "out.npy")}

    budget = Budget(parse_size(FORCING_TILES), PROCESS_BYTES)
    tiles = layout.choose_layout(truth.shape, METHODS["patchgmm"], 0, budget).tiles
    on_border = np.zeros(truth.shape[:2], bool)
    for tile in tiles:
        top, left = (span.start for span in tile.core)
        on_border[max(top - 1, 0) : top + (top > 0)] = True
        on_border[:, max(left - 1, 0) : left + (left > 0)] = True
    title = f"PSNR in dB on Indian Pines; {len(tiles)} tiles, {peak:.0f} MiB of {FORCING_TILES}."
    sheet.table(title, "", "Everywhere", "Along tile borders", "Elsewhere")
    figures = {}
    for name, cube in cubes.items():
        figures[name] = np.array(
            [
                psnr(cube[where][None], truth[where][None])
                for where in (on_border | ~on_border, on_border, ~on_border)
            ]
        )
        sheet.row(name, *figures[name].tolist())
    loss = figures["whole"] - figures["tiled"]
    return loss[0], 10 ** ((loss[1] - loss[2]) / 10)
