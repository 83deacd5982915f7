"""The records of the runs as a data frame: a row to a run, a column to a setting or a score."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

_NEEDED = ["scene", "method", "mask", "rate", "noise", "seed", "psnr", "checksum", "converged"]


def read_records(paths: Iterable[str]) -> pd.DataFrame:
    records = [json.loads(Path(path).read_text("utf-8")) for path in paths]
    return pd.DataFrame(records, columns=None if records else [*_NEEDED, "kept"])


def select(records: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    return records[records[list(wanted)].eq(pd.Series(wanted)).all(axis=1)]


def of_experiment(records: pd.DataFrame, experiment: dict[str, Any]) -> pd.DataFrame:
    """Return an experiment's runs, with its `settings`, and each solver named as its method."""
    methods = {solver: method for method, solver in experiment["solvers"].items()}
    runs = select(records, mask=experiment["mask"], noise=experiment["noise"])
    runs = runs[runs["rate"].isin(experiment["rates"]) & runs["method"].isin(methods)]
    return runs.assign(method=runs["method"].map(methods), settings=experiment["settings"])


def of_experiments(records: pd.DataFrame, experiments: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """Return the runs of each experiment in turn, but none twice under the same settings."""
    runs = pd.concat([of_experiment(records, own) for own in experiments])
    return runs.drop_duplicates(["scene", "method", "mask", "rate", "noise", "seed", "settings"])


def over_seeds(records: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    """Return the mean and standard deviation of the PSNR and the time. One seed gives NaN."""
    return records.groupby(by, sort=False)[["psnr", "seconds"]].agg(["mean", "std"])
