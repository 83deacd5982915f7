"""The records of the runs as a data frame: a row to a run, a column to a setting or a score."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ldmm.experiment.steps import read_json

_NEEDED = ["scene", "method", "mask", "rate", "noise", "seed", "psnr", "verified", "converged"]


def read_records(paths: Iterable[str]) -> pd.DataFrame:
    records = [read_json(path) for path in paths]
    return pd.DataFrame(records, columns=None if records else [*_NEEDED, "kept"])


def select(records: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    return records[records[list(wanted)].eq(pd.Series(wanted)).all(axis=1)]


def over_seeds(records: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    """Return the mean and standard deviation of the PSNR and the time. One seed gives NaN."""
    return records.groupby(by, sort=False)[["psnr", "seconds"]].agg(["mean", "std"])
