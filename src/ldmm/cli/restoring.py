"""What `ldmm restore` says as it works on one cube, or on a folder's worth."""

import json
import sys
from collections import Counter
from pathlib import Path

from ldmm import batch
from ldmm.cli import terminal
from ldmm.errors import kept_notices
from ldmm.io.source import Source
from ldmm.job import Job
from ldmm.report.summary import LOW_RANK, cube_fact


def one(job: Job, as_json: bool) -> None:
    shown: dict[str, str] = {}

    def on_open(_: list[Path], source: Source) -> None:
        if not as_json:
            shown.update(cube_fact(source))
            terminal.show(shown)

    with (
        kept_notices(lambda text: terminal.tell("Warning", text)) as notices,
        terminal.progress_bar("Restoring") as progress,
    ):
        facts = job.run(progress, on_open)
    if as_json:
        print(json.dumps(facts | {"notices": notices}))
        return
    terminal.show({key: text for key, text in facts["summary"].items() if key not in shown})
    terminal.show({"Wrote": f"{', '.join(facts['files'])} in {facts['seconds']:.1f} s"})


def _about(scene: Path, text: str) -> str:
    """Name the scene, unless the text starts with its name anyway."""
    return text if text.startswith(f"{scene} ") else f"{scene}: {text}"


def many(jobs: list[Job], folder: Path, as_json: bool) -> None:
    def tell(scene: Path, text: str) -> None:
        terminal.tell("Warning", _about(scene, text))

    scenes = []
    with terminal.progress_bar(f"Restoring {len(jobs)} scenes") as progress:
        for facts in batch.restore_all(jobs, folder, progress, tell):
            scenes.append(facts)
            if facts["status"] == batch.FAILED:
                terminal.tell("Error", _about(Path(facts["input"]), facts["error"]))
            elif not as_json:
                quality = facts["estimated_psnr"]
                told = "" if quality is None else f", estimated PSNR {quality:.1f} dB"
                terminal.show({facts["status"].capitalize(): f"{facts['input']}{told}"})
    counts = Counter(facts["status"] for facts in scenes)
    if as_json:
        print(json.dumps({"summary": str(folder / batch.SUMMARY), "scenes": scenes}))
    else:
        if any(LOW_RANK in facts.get("summary", {}).values() for facts in scenes):
            terminal.show({"Next step": LOW_RANK})
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        terminal.show({"Scenes": f"{tally}; see {folder / batch.SUMMARY}"})
    if counts[batch.FAILED]:
        sys.exit(1)
