"""Mirrors, served on loopback."""

import hashlib
from pathlib import Path

from ldmm.experiment import download

BODY = bytes(range(256)) * 400
SHA256 = f"sha256:{hashlib.sha256(BODY).hexdigest()}"


def test_mirrors_are_tried_in_turn(mirror):
    mirror.body = BODY
    routes = ["forbidden", "page", "cut", "wrong", "silent", "doubled", "good"]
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
        "good",
    ]
    for index, reason in {
        0: "HTTP 403",
        1: "web page",
        2: "connection",
        4: "checksum",
        5: "Timeout",
        7: "malformed",
    }.items():
        assert reason in failures[index]


def test_failed_downloads_leave_nothing(mirror):
    mirror.body = BODY
    assert download.fetch(Path("a.mat"), [mirror.url + "cut", mirror.url + "wrong"], SHA256, 5, 0)
    assert not list(Path().iterdir())


def test_no_request_when_offline_or_supplied(mirror, monkeypatch):
    Path("mine.mat").write_bytes(b"mine")
    assert download.fetch(Path("mine.mat"), [mirror.url + "good"], SHA256, 5, 0) == []
    monkeypatch.setenv("LDMM_OFFLINE", "1")
    assert "LDMM_OFFLINE" in download.fetch(Path("a.mat"), [mirror.url + "good"], SHA256, 5, 0)[0]
    assert not mirror.asked


def test_git_checksums():
    Path("a").write_bytes(b"hello\n")
    assert download.matches(Path("a"), "git-sha1:ce013625030ba8dba906f756967f9e9ca394464a")
