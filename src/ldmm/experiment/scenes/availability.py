"""Find or fetch each scene's file, and tell the user what to do about one that cannot be had."""

import glob
from pathlib import Path
from typing import Any

from ldmm.errors import InputError
from ldmm.experiment.scenes import download
from ldmm.io import formats
from ldmm.io.reading import files_of


def file_of(name: str, scene: dict[str, Any]) -> Path | None:
    """Return the scene's `file`, or else a cube of the same stem in another format."""
    path = Path(scene["file"])
    if path.exists():
        return path
    cubes = {
        frozenset(files_of(other)): other  # the two files of ENVI are one cube
        for other in sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))
        if other.stem == path.stem and formats.by_suffix(other)
    }
    if len(cubes) > 1:
        names = " and ".join(other.name for other in cubes.values())
        raise InputError(
            f"There is no {path}, and {names} could each stand in for it. "
            f"Name one in `catalogue.{name}.file`."
        )
    return next(iter(cubes.values()), None)


def is_present(name: str, scene: dict[str, Any]) -> bool:
    return "file" not in scene or file_of(name, scene) is not None


def fetch(scene: dict[str, Any], settings: dict[str, Any]) -> list[download.Failure]:
    return download.fetch(Path(scene["file"]), scene["mirrors"], scene["checksum"], **settings)


def full_name(name: str, scene: dict[str, Any]) -> str:
    label = scene.get("label", name)
    return f"{scene['full_name']} ({label})" if "full_name" in scene else label


def absence(
    name: str, scene: dict[str, Any], failures: list[download.Failure], rerun: str
) -> dict[str, Any]:
    """Explain why a scene is not available, and how to get it. `rerun` names the command."""
    path, mirrors = Path(scene["file"]), scene.get("mirrors", [])
    if not mirrors:
        reason, retry = f"{path} does not exist, and the config names no mirror.", ""
    elif download.offline():
        reason = "LDMM_OFFLINE is set, so no download was tried."
        retry = f"To download it, unset LDMM_OFFLINE and run {rerun}."
    elif not failures:
        reason, retry = "It has not been downloaded yet.", f"To download it, run {rerun}."
    elif any(failure.may_pass for failure in failures):
        reason, retry = "No mirror gave the file.", f"That may pass: run {rerun} later."
    else:
        reason, retry = "No mirror gave the file, and asking again would not change that.", ""
    by_hand = f"{'Or put' if retry else 'Put'} {path.name} in {path.parent}/ and run {rerun}."
    return {
        "name": full_name(name, scene),
        "reason": reason,
        "failures": [[failure.url, failure.reason] for failure in failures],
        "cure": f"{retry} {by_hand}".strip(),
        # A mirror that has just failed for good is no place to send anyone.
        "source": scene.get("homepage") or next(iter(_worth_trying(mirrors, failures)), ""),
    }


def _worth_trying(mirrors: list[str], failures: list[download.Failure]) -> list[str]:
    dead = {failure.url for failure in failures if not failure.may_pass}
    return [url for url in mirrors if url not in dead]


def as_text(absent: dict[str, Any]) -> str:
    lines = [f"{url}: {reason}" for url, reason in absent["failures"]] + [absent["cure"]]
    lines += [f"The file is published at {absent['source']}"] * bool(absent["source"])
    return "\n  ".join([f"Scene {absent['name']} is not available. {absent['reason']}", *lines])
