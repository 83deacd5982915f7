"""Restore many scenes into a folder, each alone. A run that was stopped goes on where it was."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ldmm.batch.ledger import SUMMARY, Ledger, identity
from ldmm.errors import LdmmError, WriteError, kept_notices
from ldmm.io import locks
from ldmm.job import Job
from ldmm.methods.base import Progress, part

RESTORED, SKIPPED, FAILED = "restored", "skipped", "failed"


def restore_all(
    jobs: list[Job], folder: Path, progress: Progress, tell: Callable[[Path, str], None]
) -> Iterator[dict[str, Any]]:
    """Yield each scene's facts as it ends, with its `status`. `tell` gets its notices at once."""
    for path in {folder, *(path.parent for job in jobs for path in job.outputs.named)}:
        path.mkdir(parents=True, exist_ok=True)
    with locks.locked([folder / SUMMARY]):
        ledger = Ledger.of(folder, jobs[0].outputs.overwrite)
        for number, job in enumerate(jobs):
            own = part(progress, number / len(jobs), (number + 1) / len(jobs))
            with kept_notices(partial(tell, job.paths[0])) as notices:
                facts = _restored(job, ledger, own, notices)
            ledger.write_summary(jobs, facts)
            own(1)
            yield facts


def _restored(job: Job, ledger: Ledger, progress: Progress, notices: list[str]) -> dict[str, Any]:
    try:
        key, earlier = identity(job), ledger.entry(job)
        is_ours = earlier is not None and earlier["key"] == key
        if earlier and not job.outputs.overwrite:
            if is_ours and ledger.is_finished(job, earlier):
                return dict(earlier["facts"]) | {"status": SKIPPED}
            if not is_ours and job.outputs.cube.exists():
                raise WriteError(
                    f"{job.outputs.cube} was made from another input or with other options. "
                    "Choose another folder, or pass --overwrite."
                )
        # What an earlier run of this very job has left may be replaced, and nothing else.
        left = ledger.files(earlier) if earlier and is_ours else []
        job = replace(job, outputs=replace(job.outputs, replaceable=tuple(left)))
        facts = job.run(progress, lambda files, _: ledger.begin(job, key, files))
        facts |= {"notices": notices, "status": RESTORED}
        ledger.finish(job, facts)
        return facts
    except Exception as error:  # whatever one file does, the others are still to be restored
        cause = str(error) if isinstance(error, LdmmError) else f"{type(error).__name__}: {error}"
        return {
            "input": str(job.paths[0]),
            "notices": notices,
            "status": FAILED,
            "error": cause,
        }
