"""The outcome of `estimate`: its tables, and how they are saved and read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.arrays import Floats
from levysim.convergence.norms import NORMAL_95
from levysim.errors import InputError
from levysim.functionals.families import members_in
from levysim.messages import Code, Diagnostic, as_record
from levysim.mlmc import caveats
from levysim.mlmc.driver import AdaptiveMlmc
from levysim.mlmc.levels import Level
from levysim.mlmc.moments import COARSE, DIFFERENCE, FINE, Moments
from levysim.mlmc.tolerances import step_bias
from levysim.plan.settings import Settings
from levysim.storage.migrations import levels_sum_to_estimates
from levysim.storage.records import RECORD, stored_record, write_record
from levysim.storage.results import Outcome
from levysim.storage.tables import frame, read_csv, with_indices, write_csv

_LEVEL_ROWS = "level_rows"  # in run.json: the length of levels.csv, which no config tells
TABLES = ("estimates", "levels")
ESTIMATE_FILES = tuple(f"{name}.csv" for name in TABLES)
_NS_PER_MICROSECOND = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Outcome):
    """These are the tables of `estimate`, with the columns of their CSV files, and run.json."""

    estimates: pd.DataFrame
    levels: pd.DataFrame
    record: dict[str, Any]

    @property
    def converged(self) -> bool:
        """This is true if every estimate has met the tolerance."""
        return bool(self.estimates["converged"].all())


def has_control(levels: pd.DataFrame) -> pd.Series:
    """Return whether each row of levels.csv has a control variate."""
    return (levels["uncontrolled_variance"] - levels["variance"]).abs() > 0


def estimates(study: Settings, mlmcs: Sequence[AdaptiveMlmc], record: dict[str, Any]) -> Estimates:
    """Return the outcome of the finished runs, and `record` with its warnings.

    Each has one method and some of the study's quantities. A later one replaces an earlier.
    """
    sources = {
        (mlmc.method, quantity.name): (mlmc, index)
        for mlmc in mlmcs
        for index, quantity in enumerate(mlmc.study.quantities)
    }
    estimate_rows = []
    level_rows: list[tuple[Any, ...]] = []
    differences: dict[str, dict[str, Any]] = {}
    transformations: dict[str, dict[str, float]] = {}
    diagnostics = list(caveats.of_the_settings(mlmcs[0].study))
    with np.errstate(all="ignore"):
        for number, method in enumerate(study.methods):
            used = [sources[number, quantity.name] for quantity in study.quantities]
            for mlmc in dict.fromkeys(mlmc for mlmc, _ in used):
                diagnostics += caveats.of_the_finest_level(mlmc)
            for quantity, (mlmc, index) in zip(study.quantities, used, strict=True):
                caveat = caveats.caveat(mlmc, index)
                if caveat:
                    diagnostics.append(caveat.at(method=method.name, quantity=quantity.name))
                estimate_rows.append(_estimate_row(mlmc, index, caveat, quantity.exact))
                level_rows += [_level_row(mlmc, index, level) for level in mlmc.levels]
                if mlmc.study.transformation:
                    transformations[quantity.name] = dict(mlmc.study.transformation)
                if quantity.derivative:
                    entries = differences.setdefault(method.name, {})
                    entries[quantity.name] = _difference_entry(mlmc, index)
        table = with_indices(frame("estimates", estimate_rows), study.config)
        levels = frame("levels", level_rows)
    details = {"differences": differences, "transformations": transformations}
    record = record | {key: entries for key, entries in details.items() if entries}
    return Estimates(table, levels, record | {_LEVEL_ROWS: len(levels)} | as_record(diagnostics))


def _difference_entry(mlmc: AdaptiveMlmc, index: int) -> dict[str, Any]:
    """Describe a derivative's finite difference for run.json."""
    difference = mlmc.study.difference
    assert difference
    bias = step_bias(mlmc.estimator(index))
    finite_bias = bias if math.isfinite(bias) else None  # JSON has no other numbers
    return {"step": difference.step, "sides": difference.sides.value, "bias": finite_bias}


def _estimate_row(
    mlmc: AdaptiveMlmc, index: int, caveat: Diagnostic | None, exact: float | None
) -> tuple[Any, ...]:
    """Return the row of estimates.csv for the quantity with this index."""
    method = mlmc.study.methods[mlmc.method]
    quantity = mlmc.study.quantities[index]
    label = caveat.code.label if caveat else ""
    estimator = mlmc.estimator(index)
    value, se, bias = estimator.value, estimator.se, estimator.bias + step_bias(estimator)
    if label == Code.UNDEFINED_QUANTITY.label:
        value = se = bias = math.nan
    elif index in mlmc.selector.unresolved or label in (
        Code.LOST_JUMPS.label,
        Code.FROZEN_STATE.label,
    ):
        bias = math.inf  # no correction level could measure it
    reach = NORMAL_95 * se + bias
    interval = value - reach, value + reach
    converged = not caveat
    known = math.nan if exact is None else exact
    return method.name, quantity.name, value, se, bias, *interval, converged, label, known


def _level_row(mlmc: AdaptiveMlmc, index: int, level: Level) -> tuple[Any, ...]:
    """Return a row of levels.csv for the quantity with this index."""
    (plan,) = mlmc.sampler.hierarchy.plan(level).methods
    summary = mlmc.stats.summary(level)
    means, ses, _ = _statistics(summary.moments, index)
    summed = summary.controlled if mlmc.stats.has_control(level, index) else summary.moments
    controlled_means, controlled_ses, kurtosis = _statistics(summed, index)
    coarse = (means[COARSE], ses[COARSE]) if level.is_pair else (math.nan, math.nan)
    return (
        plan.method.name,
        mlmc.study.quantities[index].name,
        level.k,
        summary.paths,
        controlled_means[DIFFERENCE],
        controlled_ses[DIFFERENCE],
        controlled_ses[DIFFERENCE] ** 2 * summary.paths,
        kurtosis,
        mlmc.stats.cost(level) / _NS_PER_MICROSECOND,
        plan.expected_jumps(plan.scheme.grids[0].cutting),
        means[FINE],
        ses[FINE],
        *coarse,
        ses[DIFFERENCE] ** 2 * summary.paths,
        plan.method.step.value,
    )


def _statistics(moments: Moments, index: int) -> tuple[Floats, Floats, float]:
    """Return a quantity's means, their standard errors, and the kurtosis of its corrections."""
    means = moments.mean[:, index]
    if moments.failed[index]:
        return np.full_like(means, math.nan), np.full_like(means, math.nan), math.nan
    ses = moments.std[:, index] / np.sqrt(moments.paths - 1)
    return means, ses, moments.kurtosis[DIFFERENCE, index] or math.nan  # a constant has none


def save(outcome: Estimates, folder: Path) -> None:
    for name, table in zip(ESTIMATE_FILES, (outcome.estimates, outcome.levels), strict=True):
        write_csv(folder / name, table)
    write_record(folder, outcome.record)


def load(folder: Path) -> Estimates:
    record = stored_record(folder)
    config = record.get("config", {})
    if "notes" not in record or not {"methods", "quantities"} <= config.keys():
        raise InputError(f"{folder} is damaged. `levysim estimate` writes it again")
    table, levels = (read_csv(folder, name, config) for name in TABLES)
    _refuse_missing_rows(folder, table, levels, record)
    return Estimates(with_indices(table, config), levels, record)


def _refuse_missing_rows(
    folder: Path, estimates: pd.DataFrame, levels: pd.DataFrame, record: dict[str, Any]
) -> None:
    mismatch = f"does not match {RECORD}. Repeat `levysim estimate`"
    if _lacks_estimates(estimates, record):
        raise InputError(f"{folder / 'estimates.csv'} {mismatch}")
    if _lacks_levels(levels, estimates, record):
        raise InputError(f"{folder / 'levels.csv'} {mismatch}")


def _lacks_estimates(estimates: pd.DataFrame, record: dict[str, Any]) -> bool:
    config = record["config"]
    names = (member.name for member in members_in(config))
    return sorted(_subjects(estimates)) != sorted(product(config["methods"], names))


def _lacks_levels(levels: pd.DataFrame, estimates: pd.DataFrame, record: dict[str, Any]) -> bool:
    if set(_subjects(levels)) != set(_subjects(estimates)):
        return True
    if _LEVEL_ROWS in record:
        return bool(len(levels) != record[_LEVEL_ROWS])
    return not levels_sum_to_estimates(levels, estimates)


def _subjects(table: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(table["method"], table["quantity"], strict=True))
