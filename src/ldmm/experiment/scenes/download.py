"""Fetch a scene from the first mirror that gives the right bytes."""

import hashlib
import os
import time
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path

import requests

from ldmm.io import atomic

LONGEST_WAIT = 120  # seconds. A mirror that asks for more is left for a later run.
_PASSING_STATUSES = (408, 425, 429)  # and any of 500 or more


@dataclass
class Failure(Exception):
    """Why a mirror did not give the file."""

    url: str
    reason: str
    may_pass: bool  # whether asking again could give another answer
    wait: float = 0  # seconds, as the mirror asked with Retry-After


def offline() -> bool:
    return os.environ.get("LDMM_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def matches(path: Path, checksum: str) -> bool:
    kind, _, expected = checksum.partition(":")
    start = (
        hashlib.sha256() if kind == "sha256" else hashlib.sha1(b"blob %d\0" % path.stat().st_size)
    )
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: start).hexdigest() == expected.lower()


def fetch(
    path: Path, mirrors: list[str], checksum: str, timeout: float, retries: int
) -> list[Failure]:
    """Download to `path`, unless it exists or we are offline. Return each mirror's last failure."""
    if path.exists() or offline():
        return []
    path.parent.mkdir(parents=True, exist_ok=True)
    failures: dict[str, Failure] = {}
    for url in mirrors:
        for attempt in range(retries + 1):
            if attempt:
                time.sleep(max(attempt / 2, failures[url].wait))
            try:
                _download(url, path, checksum, timeout)
            except Failure as failure:
                failures[url] = failure
                if not failure.may_pass or failure.wait > LONGEST_WAIT:
                    break
            else:
                return list(failures.values())
    return list(failures.values())


def _download(url: str, path: Path, checksum: str, timeout: float) -> None:
    with atomic.staged() as stand_in:
        partial = stand_in(path)
        try:
            with requests.get(url, timeout=timeout, stream=True) as reply:
                if not reply.ok:
                    raise _refusal(url, reply)
                with partial.open("wb") as file:
                    file.writelines(reply.iter_content(2**16))
                is_whole = _is_known_whole(reply)
        except requests.exceptions.ChunkedEncodingError as error:
            raise Failure(url, "its reply was cut short", may_pass=True) from error
        except ValueError as error:  # such as a Content-Length that is no number
            raise Failure(url, "its address or its reply is malformed", may_pass=False) from error
        except requests.RequestException as error:
            reason = f"the connection failed ({type(error).__name__})"
            raise Failure(url, reason, may_pass=True) from error
        if not matches(partial, checksum):
            with partial.open("rb") as file:
                if file.read(200).lstrip().startswith(b"<"):
                    raise Failure(url, "it sent a web page, not the file", may_pass=False)
            doubt = "" if is_whole else ", or was cut short"
            raise Failure(url, f"its file has the wrong checksum{doubt}", may_pass=not is_whole)


def _is_known_whole(reply: requests.Response) -> bool:
    """Tell whether a reply proves that it is whole, by its stated length or its last chunk."""
    is_chunked = "chunked" in reply.headers.get("Transfer-Encoding", "").lower()
    return is_chunked or reply.headers.get("Content-Length") == str(reply.raw.tell())


def _refusal(url: str, reply: requests.Response) -> Failure:
    status, wait = reply.status_code, _seconds(reply.headers.get("Retry-After", ""))
    may_pass = status >= 500 or status in _PASSING_STATUSES or wait > 0
    delay = f", and asked to wait {wait:.0f} s" * (wait > 0)
    return Failure(url, f"it refused (HTTP {status}){delay}", may_pass, wait)


def _seconds(retry_after: str) -> float:
    """Read Retry-After, which is a number of seconds or a date (RFC 9110)."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0)
    except ValueError:
        return 0
