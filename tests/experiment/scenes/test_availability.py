"""Files that are supplied by hand, and the advice on those that cannot be had."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import ldmm
from ldmm.experiment.scenes import availability, datasets
from ldmm.experiment.scenes.download import Failure
from ldmm.experiment.trials.metrics import unit_scaled
from ldmm.experiment.wording import in_config_words
from ldmm.experiment.workflow import steps

SCENE = {
    "file": "PaviaU.mat",
    "full_name": "Pavia University",
    "variable": "paviaU",
    "checksum": "sha256:" + "0" * 64,
    "mirrors": ["http://127.0.0.1/a"],
    "crop": {},
}


@pytest.mark.parametrize("suffix", [".mat", ".hdr", ".npy", ".npz", ".tif", ".h5", ".nc"])
def test_a_supplied_file_may_have_any_format_and_variable(small, suffix):
    assert not availability.is_present("PU", SCENE)
    ldmm.write(f"PaviaU{suffix}", small)
    ldmm.write("PaviaU.labels.npy", small[..., :1])
    entry = SCENE | {"file": str(availability.file_of("PU", SCENE))}
    with pytest.warns(ldmm.LdmmWarning):
        truth, facts = datasets.load("PU", entry)
    assert np.array_equal(truth, unit_scaled(small))
    assert (facts["verified"], facts["checksum"]) == (False, "differs")


def test_two_stand_ins_are_refused(small):
    for name in ("PaviaU.npy", "PaviaU.tif"):
        ldmm.write(name, small)
    with pytest.raises(ldmm.LdmmError, match=r"Name one in `catalogue\.PU\.file`"):
        availability.file_of("PU", SCENE)


def test_of_two_cubes_neither_is_taken_and_the_error_names_the_key(small):
    scipy.io.savemat("PaviaU.mat", {"a": small, "b": small})
    with pytest.raises(SystemExit) as stopped, steps.logged("log", "catalogue.PU"):
        datasets.load("PU", SCENE)
    assert str(stopped.value).endswith("Choose one with `catalogue.PU.variable`.")


def test_only_a_checksum_verifies_a_scene(small):
    ldmm.write("a.npz", small)
    facts = datasets.load("a", {"file": "a.npz", "crop": {}})[1]
    assert (facts["verified"], facts["checksum"]) == (False, "none")
    assert datasets.load("IP", {"crop": {"size": [4, 4]}})[1]["verified"]


@pytest.mark.parametrize(
    ("offline", "failures", "reason", "cure"),
    [
        ("1", [], "LDMM_OFFLINE is set", "To download it, unset LDMM_OFFLINE and run make. Or put"),
        ("0", [("it refused (HTTP 403)", False)], "HTTP 403", "Put PaviaU.mat in"),
        ("0", [("it refused (HTTP 503)", True)], "HTTP 503", "That may pass: run make later."),
    ],
)
def test_only_a_retry_that_can_work_is_advised(monkeypatch, offline, failures, reason, cure):
    monkeypatch.setenv("LDMM_OFFLINE", offline)
    failures = [Failure(SCENE["mirrors"][0], *own) for own in failures]
    absent = availability.absence("PU", SCENE, failures, "make")
    assert absent["cure"].startswith(cure)
    assert absent["name"] == "Pavia University (PU)"
    assert reason in availability.as_text(absent)
    assert bool(absent["source"]) == ("403" not in reason)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("Pass --dtype float32.", "Set `dtype` float32."),
        ("To fill, pass --fill-bands (fill_bands=True).", "To fill, set `fill_bands: true`."),
        ("Raise --max-memory.", "Raise `tile_jobs.max_memory`."),
        ("a--mask.npy and --mask.npy are files", "a--mask.npy and --mask.npy are files"),
    ],
)
def test_flags_become_keys(given, expected):
    assert in_config_words(given) == expected


def test_no_flag_of_a_message_is_left():
    """Only `cli/` and `--overwrite`, which the workflow always sets, are beyond its reach."""
    package = Path(ldmm.__file__).parent
    for path in [*package.glob("*.py"), *package.glob("engine/*.py"), *package.glob("io/**/*.py")]:
        texts = re.findall(r'[ "](--[a-z][a-z-]+)', path.read_text("utf-8"))
        left = {flag for flag in texts if "--" in in_config_words(flag)}
        assert left <= {"--overwrite"}, path
