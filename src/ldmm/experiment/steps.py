"""The workflow's steps for the experiments, from files to files."""

import base64
import html
import json
import platform
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.errors import LdmmError
from ldmm.experiment import damage, markup, metrics, tables

_VERSIONED = ("hsi-ldmm", "numpy", "scipy", "numba")


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send warnings to the rule's log. An error that the user can mend goes to the terminal too."""
    with Path(path).open("w", encoding="utf-8") as log, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(message, file=log, flush=True)
        try:
            yield
        except LdmmError as error:
            print(error, file=log)
            sys.exit(f"Error: {error}")


def _read_json(path: str) -> Any:
    return json.loads(Path(path).read_text("utf-8"))


def _write_json(path: str, value: Any) -> None:
    Path(path).write_text(json.dumps(value, indent=1), "utf-8")


def crop(name: str, entry: dict[str, Any], truth_path: str, facts_path: str) -> None:
    from ldmm.experiment import datasets

    truth, facts = datasets.load(name, entry)
    np.save(truth_path, truth)
    _write_json(facts_path, facts)


def sample(truth_path: str, case: dict[str, Any], sample_path: str) -> None:
    values, observed = damage.damage(np.load(truth_path), **case)
    np.savez_compressed(sample_path, values=np.where(observed, values, 0), observed=observed)


def solve(
    sample_path: str,
    start_paths: list[str],
    method: str,
    options: dict[str, Any],
    threads: int,
    estimate_path: str,
    timing_path: str,
) -> None:
    """Restore a sample. The truth is not among the inputs."""
    from ldmm.compute.threads import available
    from ldmm.experiment import trial

    given = np.load(sample_path)
    if start_paths:
        options = options | {"start": np.load(start_paths[0])["cube"]}
    result, measured = trial.timed_restore(
        given["values"], given["observed"], method, min(threads, available()), **options
    )
    measured["peak_memory_mib"] = round(trial.peak_memory() / 2**20)
    arrays: dict[str, Any] = {"cube": result.cube} | (
        {} if result.std is None else {"std": result.std}
    )
    np.savez(estimate_path, **arrays)
    versions = {f"{name}_version": version(name) for name in _VERSIONED}
    _write_json(timing_path, measured | versions | {"python_version": platform.python_version()})


def score(paths: Any, run: dict[str, Any], record_path: str) -> None:
    estimate, facts = np.load(paths["estimate"]), _read_json(paths["facts"])
    observed = np.load(paths["sample"])["observed"]
    scores = metrics.scores(
        estimate["cube"], np.load(paths["truth"]), observed, estimate.get("std")
    )
    facts |= dict(zip(("rows", "columns", "bands"), facts.pop("shape"), strict=True))
    _write_json(record_path, run | scores | _read_json(paths["timing"]) | facts)


def records(paths: Iterable[str]) -> list[tables.Record]:
    return [_read_json(path) for path in paths]


def write_table(table: markup.Table, paths: Iterable[str]) -> None:
    for path in map(Path, paths):
        path.write_text(markup.NOTATIONS[path.suffix](table), "utf-8")


def draw(
    title: str,
    truth_path: str,
    estimate_paths: Iterable[str],
    case: dict[str, Any],
    band: int,
    paths: Any,
) -> None:
    """Draw the restorations and each band's error, or the error bars: whichever `paths` names."""
    from ldmm.experiment import figures

    truth = np.load(truth_path)
    noisy, observed = damage.damage(truth, **case)
    band = min(band, truth.shape[2]) - 1
    saved = {Path(path).stem: np.load(path) for path in estimate_paths}
    cubes = {method: arrays["cube"] for method, arrays in saved.items()}
    if "restorations" in paths:
        figures.restorations(title, truth, noisy, observed, cubes, band).savefig(
            paths["restorations"], dpi=130
        )
        figures.band_errors(title, truth, cubes).savefig(paths["bands"], dpi=110)
    else:
        ((method, cube),) = cubes.items()
        figure = figures.error_bars(
            title, method, cube - truth, saved[method]["std"], observed, band
        )
        figure.savefig(paths["error_bars"], dpi=130)


def gather(table_paths: Iterable[str], figure_paths: Iterable[str], page_path: str) -> None:
    """Put every table and figure on one self-contained page."""
    parts = [
        f"<h2>{html.escape(path.stem)}</h2>{path.read_text('utf-8')}"
        for path in map(Path, table_paths)
    ]
    parts.append("<h2>Figures</h2>")
    for path in map(Path, figure_paths):
        encoded = base64.b64encode(path.read_bytes()).decode()
        parts.append(
            f'<p><img alt="{html.escape(path.stem)}" src="data:image/png;base64,{encoded}">'
        )
    style = (
        "body{font:15px/1.5 system-ui;max-width:1100px;margin:2em auto;padding:0 1em}"
        "img{max-width:100%}table{border-collapse:collapse}"
        "td,th{border-bottom:1px solid #ccc;padding:.25em .6em;text-align:right}"
    )
    head = '<!doctype html><html lang="en"><meta charset="utf-8"><title>Results</title>'
    head += f"<style>{style}</style>"
    Path(page_path).write_text(f"{head}<h1>Results</h1>{''.join(parts)}</html>\n", "utf-8")
