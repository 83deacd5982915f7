"""The records of the runs as a data frame: a row to a run, a column to a setting or a score."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ldmm.experiment.tables.measures import MEASURES

_RUN = ["scene", "method", "mask", "rate", "noise", "seed"]
_SCORES = [measure.column for measure in MEASURES.values()]
_OTHERS = ["status", "checksum", "converged", "resembles_input", "kept"]


def read_records(paths: Iterable[str]) -> pd.DataFrame:
    records = [json.loads(Path(path).read_text("utf-8")) for path in paths]
    frame = pd.DataFrame(records, columns=None if records else _RUN + _SCORES + _OTHERS)
    return frame.astype(dict.fromkeys(_SCORES, float))


def select(records: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    return records[records[list(wanted)].eq(pd.Series(wanted)).all(axis=1)]


def of_experiment(records: pd.DataFrame, experiment: dict[str, Any]) -> pd.DataFrame:
    """Return an experiment's runs, with its `settings`, and each solver named as its method."""
    methods = {method["solver"]: method["name"] for method in experiment["methods"]}
    wanted = {key: experiment[f"{key}s"] for key in ("scene", "rate", "noise", "seed")}
    wanted |= {"mask": [experiment["mask"]], "method": list(methods)}
    runs = records[records[list(wanted)].isin(wanted).all(axis=1)]
    return runs.assign(method=runs["method"].map(methods), settings=experiment["settings"])


def of_experiments(records: pd.DataFrame, experiments: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """Return the runs of each experiment in turn, but none twice under the same settings."""
    runs = pd.concat([of_experiment(records, own) for own in experiments])
    return runs.drop_duplicates([*_RUN, "settings"])


def failure(runs: pd.DataFrame) -> str | None:
    """Return how the first of these runs to fail did so. A mean of the others would flatter."""
    return next((status for status in runs["status"] if status != "ok"), None)
