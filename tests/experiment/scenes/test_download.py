"""Mirrors, served on loopback."""

import hashlib
import time
from email.utils import formatdate
from pathlib import Path

import pytest

from ldmm.experiment.scenes import download

BODY = bytes(range(256)) * 400
SHA256 = f"sha256:{hashlib.sha256(BODY).hexdigest()}"


def test_mirrors_are_tried_in_turn(mirror):
    mirror.body = BODY
    routes = ["forbidden", "page", "cut", "wrong", "silent", "doubled"]
    failures = download.fetch(Path("raw/a.mat"), [mirror.url + r for r in routes], SHA256, 0.3, 1)
    assert Path("raw/a.mat").read_bytes() == BODY
    assert mirror.asked == [
        "forbidden",
        "page",
        "cut",
        "cut",
        "wrong",
        "silent",
        "silent",
        "doubled",
    ]
    expected = ["HTTP 403", "web page", "cut short", "checksum", "Timeout"]
    for failure, reason in zip(failures, expected, strict=True):
        assert reason in failure.reason
    assert [failure.may_pass for failure in failures] == [False, False, True, False, True]


@pytest.mark.parametrize(
    ("route", "waits"),
    [("once-408", [0.5]), ("unsized", [0.5]), ("once-429-7", [7]), ("once-503-9999", [])],
)
def test_what_may_pass_is_tried_again_when_the_mirror_says(mirror, monkeypatch, route, waits):
    mirror.body, slept = BODY, []
    monkeypatch.setattr(download.time, "sleep", slept.append)
    (failure,) = download.fetch(Path("a.mat"), [mirror.url + route], SHA256, 5, 1)
    assert (slept, Path("a.mat").exists(), failure.may_pass) == (waits, bool(waits), True)


def test_a_malformed_address_is_not_tried_again(mirror):
    (failure,) = download.fetch(Path("a.mat"), ["http://"], SHA256, 5, 1)
    assert ("malformed" in failure.reason, failure.may_pass) == (True, False)


def test_retry_after_may_be_a_date():
    assert download._seconds(formatdate(time.time() + 60, usegmt=True)) == pytest.approx(60, abs=5)
    assert download._seconds("soon") == 0


def test_failed_downloads_leave_nothing(mirror):
    mirror.body = BODY
    assert download.fetch(Path("a.mat"), [mirror.url + "cut", mirror.url + "wrong"], SHA256, 5, 0)
    assert not list(Path().iterdir())


def test_no_request_when_offline_or_supplied(mirror, monkeypatch):
    Path("mine.mat").write_bytes(b"mine")
    assert download.fetch(Path("mine.mat"), [mirror.url + "good"], SHA256, 5, 0) == []
    monkeypatch.setenv("LDMM_OFFLINE", "1")
    assert download.fetch(Path("a.mat"), [mirror.url + "good"], SHA256, 5, 0) == []
    assert not mirror.asked


def test_git_checksums():
    Path("a").write_bytes(b"hello\n")
    assert download.matches(Path("a"), "git-sha1:ce013625030ba8dba906f756967f9e9ca394464a")
