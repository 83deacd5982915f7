"""Fetch a scene from the first mirror that gives the right bytes."""

import hashlib
import os
import time
from pathlib import Path

import pooch
import requests

from ldmm.io import atomic


def offline() -> bool:
    return os.environ.get("LDMM_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def matches(path: Path, checksum: str) -> bool:
    kind, _, expected = checksum.partition(":")
    start = (
        hashlib.sha256() if kind == "sha256" else hashlib.sha1(b"blob %d\0" % path.stat().st_size)
    )
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: start).hexdigest() == expected.lower()


def fetch(path: Path, mirrors: list[str], checksum: str, timeout: float, retries: int) -> list[str]:
    """Download to `path` unless it exists. Return why each mirror that failed did so."""
    if path.exists():
        return []
    if offline():
        return ["LDMM_OFFLINE forbids downloads"]
    path.parent.mkdir(parents=True, exist_ok=True)
    failures = []
    for url in mirrors:
        for attempt in range(retries + 1):
            time.sleep(attempt / 2)
            try:
                _download(url, path, checksum, timeout)
            except _Failure as failure:
                failures.append(f"{url}: {failure}")
                if failure.is_final:
                    break
            else:
                return failures
    return failures


class _Failure(Exception):
    def __init__(self, reason: str, is_final: bool) -> None:
        super().__init__(reason)
        self.is_final = is_final  # asking again would give the same answer


def _download(url: str, path: Path, checksum: str, timeout: float) -> None:
    with atomic.staged() as stand_in:
        partial = stand_in(path)
        try:
            pooch.HTTPDownloader(timeout=timeout, chunk_size=2**16)(url, str(partial), None)
        except requests.HTTPError as error:
            status = error.response.status_code if error.response is not None else 0
            raise _Failure(f"HTTP {status}", is_final=status < 500 and status != 429) from error
        except requests.RequestException as error:
            raise _Failure(
                f"the connection failed ({type(error).__name__})", is_final=False
            ) from error
        except ValueError as error:  # such as a Content-Length that is no number
            raise _Failure("its address or its answer is malformed", is_final=True) from error
        if not matches(partial, checksum):
            with partial.open("rb") as file:
                is_page = file.read(200).lstrip().startswith(b"<")
            raise _Failure("it sent a web page" if is_page else "wrong checksum", is_final=True)
