"""The commands and their options."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ldmm import methods
from ldmm.cli import terminal
from ldmm.errors import InputError
from ldmm.experiment.trials import builtin
from ldmm.text import parse_number, parse_size, shape_text

app = typer.Typer(
    help="Restore hyperspectral cubes from noisy, incomplete samples.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

_METHODS = ", ".join(methods.METHODS)
_READING, _WRITING = "Reading", "Writing"

_FORMATS = "ENVI, TIFF, FITS, MATLAB, NumPy, HDF5, NetCDF, Zarr, CSV, a vendor's file or a folder."

File = Annotated[Path, typer.Argument(metavar="IN", help=_FORMATS)]
Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="IN...",
        help=f"{_FORMATS} Several are a stack of dates, unless they go into a folder.",
    ),
]
Variable = Annotated[
    str | None, Option(help="The array to read, if there are several.", rich_help_panel=_READING)
]
BandAxis = Annotated[
    int | None,
    Option(
        help="The axis of the bands, from 0, if the file does not say. 1 for a table of rows.",
        rich_help_panel=_READING,
    ),
]
Nodata = Annotated[
    list[str] | None,
    Option(
        metavar="NUMBER",
        help="A stored value that means missing. Repeatable.",
        rich_help_panel=_READING,
    ),
]
Mask = Annotated[
    Path | None,
    Option(
        help="A 2-D, 3-D or one-line file: non-zero where known, zero where missing.",
        rich_help_panel=_READING,
    ),
]
Threads = Annotated[int | None, Option(min=1, help="By default, all cores.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        import ldmm

        print(f"hsi-ldmm {ldmm.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _number(flag: str, text: str) -> float:
    try:
        return int(text) if text.lstrip("+-").isdecimal() else parse_number(text)
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Give a number, such as 0.05 or -9999.") from None


def _reading(
    variable: str | None, band_axis: int | None, nodata: list[str] | None, mask: Path | None
) -> dict[str, Any]:
    values = [_number("--nodata", text) for text in nodata or []]
    return {"variable": variable, "band_axis": band_axis, "nodata": values, "mask": mask}


@app.command()
def restore(
    paths: Files,
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="FILE|FOLDER/",
            help="The restored cube; its ending sets the format. Into a folder, each input is "
            "restored alone.",
        ),
    ],
    method: Annotated[str, Option(help=f"One of {_METHODS}.")] = methods.DEFAULT,
    denoise: Annotated[
        bool, Option("--denoise", help="Remove noise and faults from the observed voxels too.")
    ] = False,
    fill_bands: Annotated[
        bool, Option("--fill-bands", help="Interpolate bad and empty bands.")
    ] = False,
    fill_border: Annotated[
        bool, Option("--fill-border", help="Fill a no-data border too.")
    ] = False,
    find_faults: Annotated[
        bool, Option(help="Look for faults, and for noise that is not white.")
    ] = True,
    faults: Annotated[
        list[str] | None,
        Option(
            metavar="KINDS",
            help="Look only for some of stripes, spikes, dropouts, saturation, dead and noise, "
            "joined by commas.",
        ),
    ] = None,
    assume: Annotated[
        list[str] | None,
        Option(
            metavar="KINDS",
            help="Remove these kinds of fault even where the scene could look like them.",
        ),
    ] = None,
    repair: Annotated[
        bool, Option("--repair", help="Mend the faults, and leave every other voxel as it is.")
    ] = False,
    noise: Annotated[
        str | None,
        Option(
            metavar="NUMBER|FILE",
            help="The noise's standard deviation, if you know it: a number, or a file by band, "
            "pixel or voxel. FILE:NAME picks one of a file's arrays.",
        ),
    ] = None,
    variance: Annotated[
        str | None, Option(metavar="NUMBER|FILE", help="Like --noise, but its square.")
    ] = None,
    dark: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A dark frame or scan, which is subtracted.",
            rich_help_panel=_READING,
        ),
    ] = None,
    white: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A white frame or scan. The output is then reflectance.",
            rich_help_panel=_READING,
        ),
    ] = None,
    guide: Annotated[
        str | None,
        Option(metavar="FILE", help="A complete image on the same grid, such as an RGB frame."),
    ] = None,
    fast: Annotated[
        bool, Option("--fast", help="Save a third of the time, for a little less accuracy.")
    ] = False,
    max_memory: Annotated[
        str | None,
        Option(metavar="SIZE", help="Such as 1G. By default, about half of what is free."),
    ] = None,
    threads: Threads = None,
    seed: Seed = 0,
    variable: Variable = None,
    band_axis: BandAxis = None,
    nodata: Nodata = None,
    mask: Mask = None,
    std: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Also write each voxel's standard deviation.",
            rich_help_panel=_WRITING,
        ),
    ] = None,
    filled: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Also write a mask: 1 where a voxel was filled.",
            rich_help_panel=_WRITING,
        ),
    ] = None,
    flagged: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Also write a mask: 1 where a fault was found.",
            rich_help_panel=_WRITING,
        ),
    ] = None,
    components: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Also write the MNF maps, and their spectra.",
            rich_help_panel=_WRITING,
        ),
    ] = None,
    report: Annotated[
        str | None,
        Option(metavar="FILE", help="Also write a one-file HTML report.", rich_help_panel=_WRITING),
    ] = None,
    dtype: Annotated[
        str | None,
        Option(help="The output's type. By default, the input's.", rich_help_panel=_WRITING),
    ] = None,
    format: Annotated[
        str | None, Option(help="The output's format, such as mat73.", rich_help_panel=_WRITING)
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace existing outputs.", rich_help_panel=_WRITING)
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Fill the missing voxels of a cube and, with --denoise, remove its noise and faults."""
    method = methods.name_of(method)
    limit = None if max_memory is None else max(parse_size(max_memory), 1)
    reading = _reading(variable, band_axis, nodata, mask)

    from ldmm.batch import naming
    from ldmm.cli import restoring
    from ldmm.engine.outputs import Outputs
    from ldmm.engine.plan import Settings
    from ldmm.job import Job

    side_files = {
        "std": std,
        "filled": filled,
        "flagged": flagged,
        "components": components,
        "report": report,
    }
    is_batch = naming.is_folder(output)
    named: dict[str, Any] = {
        key: Path(text) for key, text in side_files.items() if text is not None
    }
    outputs = Outputs(Path(output), dtype=dtype, format=format, overwrite=overwrite, **named)
    options = {"fast": True} if fast else {}
    if faults and not find_faults:
        raise InputError(
            "--faults looks for faults, and --no-find-faults for none. Give one of them."
        )
    settings = Settings.of(
        ",".join(faults) if faults else find_faults,
        ",".join(assume or ()),
        method=method,
        denoise=denoise,
        seed=seed,
        fill_bands=fill_bands,
        fill_border=fill_border,
        repair=repair,
        options=options,
    )
    settings.checked_options()
    job = Job(
        paths, outputs, settings, reading, threads, limit, None, noise, variance, dark, white, guide
    )
    if is_batch:
        restoring.many(naming.jobs_for(job, side_files), Path(output), as_json)
    else:
        restoring.one(job, as_json)


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where to write its files.")] = Path("demo"),
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier demo.")] = False,
) -> None:
    """Damage Indian Pines, restore it and write a report. Needs no file of your own."""
    from ldmm.experiment import demo

    damaged, restored, page = (
        folder / name for name in ("damaged.hdr", "restored.hdr", "report.html")
    )
    truth = demo.write_damaged(damaged, overwrite)
    command = ["ldmm", "restore", damaged, "-o", restored, "--denoise", "--report", page]
    terminal.show({"Scene": demo.IN_WORDS, "Running": shlex.join(map(str, command))})
    restore([damaged], str(restored), denoise=True, report=str(page), overwrite=overwrite)
    before, after = (demo.true_psnr(path, truth) for path in (damaged, restored))
    terminal.show({"True PSNR": f"{before:.1f} dB before, {after:.1f} dB after", "Open": str(page)})


@app.command()
def info(
    paths: Files,
    as_json: AsJson = False,
    variable: Variable = None,
    band_axis: BandAxis = None,
    nodata: Nodata = None,
    mask: Mask = None,
) -> None:
    """Say how a file is understood, and what is missing from it."""
    from ldmm.io.reading import open_reader
    from ldmm.report.info import describe, in_words

    with open_reader(paths, **_reading(variable, band_axis, nodata, mask)) as reader:
        facts = describe(reader)
    if as_json:
        print(json.dumps(facts))
    else:
        terminal.show(in_words(facts))


_COLUMNS = {
    "psnr": ("PSNR", ".2f"),
    "mpsnr": ("MPSNR", ".2f"),
    "ssim": ("SSIM", ".4f"),
    "sam": ("SAM°", ".2f"),
    "ergas": ("ERGAS", ".2f"),
    "coverage": ("In 90 %", ".1%"),
    "seconds": ("Seconds", ".1f"),
}


@app.command()
def evaluate(
    path: File,
    method: Annotated[
        list[str] | None,
        Option(
            help=f"Any of {', '.join(builtin.labels())}. Repeatable.", show_default=methods.DEFAULT
        ),
    ] = None,
    damage: Annotated[
        str,
        Option(
            help="A mask (random, columns, lines, pixels, blocks, bands), faults (stripes, gains, "
            "slanted, resampled, broken, ripple, flat_field, dead, spikes, impulses, rays, tracks, "
            "saturation, photons, smeared, patchy), or both, joined by +."
        ),
    ] = "random",
    rate: Annotated[
        str | None,
        Option(
            metavar="NUMBER",
            help="The share of voxels to keep, as 0.05 or 5%.",
            show_default="0.05, or 1 for faults alone",
        ),
    ] = None,
    noise: Annotated[
        str, Option(metavar="NUMBER", help="Noise to add, as a share of the cube's range.")
    ] = "0",
    threads: Threads = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    variable: Variable = None,
    band_axis: BandAxis = None,
    nodata: Nodata = None,
) -> None:
    """Damage a complete cube, restore it, and print the scores."""
    chosen = [builtin.name_of(name) for name in ",".join(method or [methods.DEFAULT]).split(",")]

    from ldmm.experiment.scenes import datasets
    from ldmm.experiment.trials import evaluation
    from ldmm.experiment.trials.damage import mask_and_faults
    from ldmm.io.reading import read

    usual_rate = "0.05" if mask_and_faults(damage)[0] else "1"
    kept, sigma = _number("--rate", usual_rate if rate is None else rate), _number("--noise", noise)
    truth = datasets.complete_bands(
        read(path, **_reading(variable, band_axis, nodata, None)), str(path)
    )
    rows = evaluation.evaluate(truth, chosen, damage, kept, sigma, seed, threads)
    if as_json:
        setup = {"shape": truth.shape, "damage": damage, "rate": kept, "noise": sigma, "seed": seed}
        print(json.dumps(setup | {"results": rows}))
        return
    terminal.show(
        {
            "Cube": f"{shape_text(truth.shape)} (rows × columns × bands), scaled to [0, 1]",
            "Damage": f"{damage}, {100 * kept:g}% kept, noise {sigma:g}, seed {seed}",
        }
    )
    print(f"\n{'Method':<11}" + "".join(f"{title:>9}" for title, _ in _COLUMNS.values()))
    for row in rows:
        cells = [
            "-" if row[key] is None else f"{row[key]:{style}}"
            for key, (_, style) in _COLUMNS.items()
        ]
        print(f"{row['method']:<11}" + "".join(f"{cell:>9}" for cell in cells))
