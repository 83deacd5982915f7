"""The released interface. Entries are added here, and never changed or removed."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml

import ldmm
from ldmm.cli.commands import app
from ldmm.experiment.tables import published
from ldmm.experiment.trials.damage import MASKS
from ldmm.experiment.trials.faults import FAULTS
from ldmm.experiment.workflow import config, protocol
from ldmm.io import formats
from ldmm.methods import METHODS

SCHEMA = Path(__file__).parents[2] / "workflow/schemas/config.schema.yaml"
REQUIRED = inspect.Parameter.empty


def nones(names):
    return dict.fromkeys(names.split())


# The positional arguments in order, then the keyword ones, with their defaults.
SIGNATURES = {
    "restore": (
        {"cube": REQUIRED, "observed": None},
        {"method": "patchgmm", "denoise": False, "seed": 0, "fill_bands": False}
        | {"fill_border": False, "find_faults": True}
        | nones("threads progress start patch_size neighbours iterations fidelity"),
    ),
    "read": ({"path": REQUIRED}, nones("variable band_axis nodata mask")),
    "write": (
        {"path": REQUIRED, "cube": REQUIRED},
        nones("like dtype format") | {"overwrite": True},
    ),
    "Cube": (
        {"data": REQUIRED, "observed": None},
        nones("wavelengths wavelength_units fwhm band_names good_bands nodata scales offsets")
        | nones("crs transform"),
    ),
    "Result": (
        dict.fromkeys(["cube", "std", "filled", "estimated_psnr", "converged"], REQUIRED),
        nones("flagged noise"),
    ),
}
READING = "--variable --band-axis --nodata"
FLAGS = {
    "restore": f"{READING} --mask -o --output --method --denoise --fill-bands --fill-border "
    "--max-memory --threads --seed --std --filled --report --dtype --format --overwrite "
    "--flagged --find-faults --fast",
    "demo": "--overwrite",
    "info": f"{READING} --mask --json",
    "evaluate": f"{READING} --method --damage --rate --noise --threads --seed --json",
}
FLAGS_OF_52CCBF4 = {
    "restore": "--faults --repair --noise --variance --dark --white --guide --components"
}
KINDS_OF_FAULT = "stripes spikes dropouts saturation dead noise"
INFO_KEYS = """format variable shape dtype wavelengths wavelength_units georeferenced nodata range
    missing_voxels missing_fraction empty_pixels border_pixels empty_bands constant_bands bad_bands
    suspect_fill_values restore_memory_bytes restore_tiles band_axis_guessed"""
EVALUATE_KEYS = "shape damage rate noise seed results"
RESULT_KEYS = """method psnr mpsnr ssim sam missing_psnr coverage seconds cpu_seconds threads
    estimated_psnr converged"""
CONFIG_KEYS = {
    "": "scenes require_all_scenes methods seeds experiments crop ldmm download catalogue cubes "
    "tile_jobs patchgmm",
    "patchgmm": "fast",
    "custom_method": "function label options",
    "experiments": "name mask rates noise band faults",
    "crop": "size origin",
    "ldmm": "neighbours iterations fidelity",
    "download": "timeout retries",
    "catalogue": "builtin file label variable band_axis nodata drop_bands crop checksum mirrors",
    "cubes": "input output method denoise seed fill_bands fill_border variable band_axis nodata "
    "mask dtype std find_faults flagged fast",
    "tile_jobs": "threads max_memory tiles_per_job",
}


def lacking(released, present):
    return sorted(set(released.split()) - set(present))


def test_the_public_names():
    assert dir(ldmm) == ["Cube", "LdmmError", "LdmmWarning", "Result", "read", "restore", "write"]
    assert all(getattr(ldmm, name).__doc__ for name in ldmm.__all__)
    assert issubclass(ldmm.LdmmError, ValueError)
    assert issubclass(ldmm.LdmmWarning, UserWarning)
    assert ldmm.Cube(np.ones((1, 1, 1)), metadata={"a": 1}).metadata == {"a": 1}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    positional, keywords = SIGNATURES[name]
    signature = inspect.signature(getattr(ldmm, name))
    given = signature.bind(*positional, **{key: key for key in keywords}).arguments
    assert all(key == value for key, value in given.items())
    assert {key: signature.parameters[key].default for key in given} == positional | keywords


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    options = typer.main.get_command(app).commands[command].params
    assert not lacking(FLAGS[command], [flag for option in options for flag in option.opts])


def test_names_that_options_take():
    assert not lacking("apg ldmm1 ldmm2 patchgmm", METHODS)
    assert not lacking("random columns lines pixels blocks bands", MASKS)
    assert not lacking("stripes gains slanted dead spikes rays saturation photons", FAULTS)
    assert not lacking("envi geotiff mat mat73 npy npz hdf5 netcdf tiff hspy", formats.NAMES)


def test_json_keys(cli, small):
    np.save("in.npy", small)
    assert cli("--version").out.startswith("hsi-ldmm ")
    assert not lacking(INFO_KEYS, json.loads(cli("info", "in.npy", "--json").out))
    found = json.loads(cli("evaluate", "in.npy", "--json", "--method", "apg").out)
    assert not lacking(EVALUATE_KEYS, found)
    assert not lacking(RESULT_KEYS, found["results"][0])


@pytest.mark.parametrize("section", CONFIG_KEYS)
def test_config_keys(section):
    schema = yaml.safe_load(SCHEMA.read_text("utf-8"))
    node = schema["$defs"].get(section) or schema["properties"].get(section, schema)
    node = node.get("items") or node.get("additionalProperties") or node
    assert not lacking(CONFIG_KEYS[section], node["properties"])


def test_the_options_and_results_of_2f35380(small, known):
    result = ldmm.restore(small, known, fast=True)
    assert not lacking("cube std filled flagged noise", result.to_xarray().data_vars)
    options = typer.main.get_command(app).commands["restore"].params
    assert "--no-find-faults" in [flag for option in options for flag in option.secondary_opts]


def test_the_config_of_2f35380_means_the_same():
    settings = config.load(Path(__file__).parent / "2f35380/config.yaml", SCHEMA)
    assert not protocol.method_options(settings, "patchgmm", denoise=False).get("fast")
    assert protocol.method_options(settings, "ldmm2", denoise=True)["fidelity"] == 200


def test_the_first_releases_config_means_the_same():
    settings = config.load(Path(__file__).parent / "v1/config.yaml", SCHEMA)
    assert protocol.method_options(settings, "ldmm2", denoise=True) == {
        "neighbours": 20,
        "iterations": 3,
        "fidelity": 200,
    }
    assert protocol.method_options(settings, "ldmm1", denoise=False)["fidelity"] is None
    assert protocol.method_options(settings, "apg", denoise=True) == {}


def test_the_interface_of_52ccbf4(small, known):
    keywords = inspect.signature(ldmm.restore).parameters
    added = nones("noise guide dark white band_axis") | {"repair": False}
    assert {key: keywords[key].default for key in added} == added
    found = ldmm.restore(small, known, find_faults=KINDS_OF_FAULT.split()).components(count=2)
    assert found._fields[:4] == ("maps", "spectra", "snr", "mean")
    assert not lacking("broken resampled ripple flat_field tracks impulses smeared patchy", FAULTS)
    assert not lacking("fits vendor table zarr folder gdal", formats.NAMES)


@pytest.mark.parametrize("command", FLAGS_OF_52CCBF4)
def test_the_flags_of_52ccbf4(command):
    options = typer.main.get_command(app).commands[command].params
    assert not lacking(FLAGS_OF_52CCBF4[command], [flag for own in options for flag in own.opts])


def test_the_config_of_52ccbf4_means_the_same():
    keys = yaml.safe_load(SCHEMA.read_text("utf-8"))["properties"]
    assert "title" in keys["experiments"]["items"]["properties"]
    added = "repair noise variance dark white guide components"
    assert not lacking(added, keys["cubes"]["items"]["properties"])
    settings = config.load(Path(__file__).parent / "52ccbf4/config.yaml", SCHEMA)
    assert settings["output_folder"] == "results"
    for experiment in protocol.experiments(settings).values():
        assert experiment["settings"] == published.AS_WRITTEN
