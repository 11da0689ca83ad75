"""Whether the tables that were read from an estimate's folder are whole."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.errors import InputError
from levysim.runs.folders import RECORD

LEVEL_ROWS = "level_rows"  # in run.json: the length of levels.csv, which no config tells
_ROUNDING = 1e-5  # of a sum of levels: a spreadsheet may keep only six digits


def refuse_missing_rows(
    folder: Path, estimates: pd.DataFrame, levels: pd.DataFrame, record: dict[str, Any]
) -> None:
    mismatch = f"does not match {RECORD}. Repeat `levysim estimate`"
    if _lacks_estimates(estimates, record):
        raise InputError(f"{folder / 'estimates.csv'} {mismatch}")
    if _lacks_levels(levels, estimates, record):
        raise InputError(f"{folder / 'levels.csv'} {mismatch}")


def _lacks_estimates(estimates: pd.DataFrame, record: dict[str, Any]) -> bool:
    config = record["config"]
    return sorted(_subjects(estimates)) != sorted(product(config["methods"], config["quantities"]))


def _lacks_levels(levels: pd.DataFrame, estimates: pd.DataFrame, record: dict[str, Any]) -> bool:
    if set(_subjects(levels)) != set(_subjects(estimates)):
        return True
    if LEVEL_ROWS in record:
        return bool(len(levels) != record[LEVEL_ROWS])
    # Released versions stored no count, but each of their values is the sum of its levels.
    means = levels.groupby(["method", "quantity"])["mean"]
    for subject, value in zip(_subjects(estimates), estimates["value"], strict=True):
        terms = means.get_group(subject).to_numpy()
        if np.isfinite(value) and abs(terms.sum() - value) > _ROUNDING * abs(terms).sum():
            return True
    return False


def _subjects(table: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(table["method"], table["quantity"], strict=True))
