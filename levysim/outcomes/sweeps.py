"""The outcome of a sweep: its points' tables joined, stored and loaded, and its points ranked."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from levysim.convergence import caveats, limits
from levysim.convergence.caveats import are_meaningless
from levysim.convergence.verdicts import LEAD_OVER_A_HEAVY_TAIL
from levysim.errors import InputError
from levysim.expressions.parser import NUMBER
from levysim.messages import Diagnostic
from levysim.mlmc import estimates
from levysim.mlmc.estimates import Estimates
from levysim.storage.records import RECORD, stored_record, write_record
from levysim.storage.results import Outcome, Results, table_names
from levysim.storage.tables import COLUMNS, as_text_cell, write_csv

_CLEAR = 3  # standard errors that tell two points apart, as they do two methods in a verdict
# A caveat could account for these factors between two errors. They are judgements: a larger one
# names fewer false winners, and calls more points tied.
_MARGINS = {caveats.HEAVY_TAIL: LEAD_OVER_A_HEAVY_TAIL, caveats.NEAR_BENCHMARK: 1.5}
_LARGEST_EXACT = 2**53  # up to here a float holds every whole number


def point_name(keys: Sequence[str], labels: Sequence[str]) -> str:
    """Name a point, as in "measure.alpha = 0.5, sde.x0 = 1"."""
    return ", ".join(f"{key} = {label}" for key, label in zip(keys, labels, strict=True))


def swept_values(labels: Sequence[str]) -> list[Any]:
    """Return a key's values as numbers if all are, and otherwise as text."""
    # Python would also take the names nan and infinity for numbers.
    if not all(re.fullmatch(rf"[-+]?({NUMBER}|inf)", label) for label in labels):
        return list(labels)
    numbers = list(map(_as_number, labels))
    are_whole = all(isinstance(number, int) for number in numbers)
    if are_whole or not fit_floats(numbers):
        return numbers
    return list(map(float, numbers))


def fit_floats(values: Sequence[Any]) -> bool:
    """Return whether floats hold the values exactly, as they do not for text or long seeds."""
    if any(isinstance(value, str) for value in values):
        return False
    return all(abs(value) <= _LARGEST_EXACT for value in values if isinstance(value, int))


def joined(
    keys: Sequence[str], labels: Sequence[Sequence[str]], tables: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Stack the points' tables, with a leading column for each key.

    A key that would repeat a column's name, as `p` or `error` would, is headed `sweep.p`.
    """
    whole = pd.concat(tables, ignore_index=True)
    row_counts = [len(table) for table in tables]
    for position, key in enumerate(keys):
        values = swept_values([of_point[position] for of_point in labels])
        is_mixed = len(set(map(type, values))) > 1  # pandas would round them all to floats
        column = pd.Series(values, dtype=object if is_mixed else None).repeat(row_counts)
        heading = f"sweep.{key}" if key in whole else key
        whole.insert(position, heading, column.to_numpy())
    return whole


@dataclass(frozen=True, eq=False, repr=False)
class SweepResults(Outcome):
    """Each table of the points' outcomes is an attribute, with a leading column for each key."""

    points: Sequence[Results | Estimates]
    record: dict[str, Any]

    @property
    def keys(self) -> list[str]:
        return list(self.config["sweep"])

    @property
    def labels(self) -> list[list[str]]:
        """Each point has one label for each key: the value as it was typed."""
        return [list(point["values"]) for point in self.record["points"]]

    @property
    def names(self) -> list[str]:
        keys = self.keys
        return [point_name(keys, labels) for labels in self.labels]

    @property
    def has_estimates(self) -> bool:
        return isinstance(self.points[0], Estimates)

    @property
    def table_names(self) -> tuple[str, ...]:
        if self.has_estimates:
            return estimates.TABLES
        names: list[str] = []
        for point in self.points:
            names += table_names(point.config)
        return tuple(dict.fromkeys(names))

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in COLUMNS or not hasattr(self.points[0], name):
            raise AttributeError(name)
        return joined(self.keys, self.labels, [getattr(point, name) for point in self.points])

    def by_point(self, name: str) -> pd.DataFrame:
        """Return a joined table with each point's index in place of its values."""
        tables = [getattr(point, name).assign(point=i) for i, point in enumerate(self.points)]
        return pd.concat(tables, ignore_index=True)

    @property
    def converged(self) -> bool:
        return all(point.converged for point in self.points if isinstance(point, Estimates))

    @property
    def diagnostics(self) -> list[Diagnostic]:
        return [each for point in self.points for each in point.diagnostics]

    @property
    def warnings(self) -> list[str]:
        """Each of the points' warnings comes once, with the points that it is for."""
        points_by_warning: dict[str, list[str]] = {}
        for name, point in zip(self.names, self.points, strict=True):
            for warning in point.warnings:
                points_by_warning.setdefault(warning, []).append(name)
        warnings = []
        for warning, names in points_by_warning.items():
            is_for_all = len(names) == len(self.points)
            warnings.append(warning if is_for_all else f"With {'; or '.join(names)}: {warning}")
        return warnings


def headline_rows(sweep: SweepResults, name: str) -> pd.DataFrame:
    """Return each point's rows for its p nearest to 2, on the finest grid that all share.

    If they share none, each point has its own finest grid.
    """
    table = sweep.by_point(name)
    order_by_point = np.array([limits.headline_p(point.config["p"]) for point in sweep.points])
    table = table[table["p"] == order_by_point[table["point"]]]
    if "k" not in table or table.empty:
        return table
    ks_by_point = table["k"].groupby(table["point"])
    shared = set.intersection(*(set(ks) for _, ks in ks_by_point))
    finest = max(shared) if shared else ks_by_point.transform("max")
    return table[table["k"] == finest]


def work_by_point(sweep: SweepResults, errors: pd.DataFrame) -> pd.Series:
    """Return the work behind one method's errors: a path's steps and expected large jumps."""
    rows = errors.merge(sweep.by_point("cost"), on=["point", "method", "k"]).set_index("point")
    return rows["n"] + rows["expected_jumps"]


class Ranking(NamedTuple):
    best: Any  # a row, or None if no point has a meaningful value
    ties: list[int]  # the points that cannot be told from it
    left_out: list[int]  # the points whose values mean nothing


def least_error(rows: pd.DataFrame) -> Ranking:
    """Find the point with the least error, and those that are not clearly worse.

    Points share a seed. Taking them as independent overstates a gap's uncertainty. A caveat means
    that an error may be too low, so only the best point's can close a gap.
    """
    is_sound = rows["error"].notna() & ~are_meaningless(rows["caveat"])
    sound = rows[is_sound]
    left_out = rows["point"][~is_sound].tolist()
    if sound.empty:
        return Ranking(None, [], left_out)
    best = sound.loc[sound["error"].idxmin()]
    margin = max((_MARGINS.get(caveat, 1.0) for caveat in best["caveat"].split()), default=1.0)
    gap = sound["error"] - margin * best["error"]
    is_clearly_worse = gap > _CLEAR * np.hypot(sound["se"], margin * best["se"])
    is_other = sound["point"] != best["point"]
    return Ranking(best, sound["point"][is_other & ~is_clearly_worse].tolist(), left_out)


def extreme_estimate(rows: pd.DataFrame, sign: int) -> Ranking:
    """Find the point with the largest sign × value, and those within noise and bias of it."""
    sound = rows[rows["converged"]]
    left_out = rows["point"][~rows["converged"]].tolist()
    if sound.empty:
        return Ranking(None, [], left_out)
    best = sound.loc[(sign * sound["value"]).idxmax()]
    reach = _CLEAR * np.hypot(sound["se"], best["se"]) + sound["bias"] + best["bias"]
    is_near = abs(sound["value"] - best["value"]) <= reach
    is_other = sound["point"] != best["point"]
    return Ranking(best, sound["point"][is_near & is_other].tolist(), left_out)


def save(sweep: SweepResults, folder: Path) -> None:
    for name in sweep.table_names:
        table = getattr(sweep, name)
        for key in table.columns[: len(sweep.keys)]:
            if not pd.api.types.is_numeric_dtype(table[key]):
                table[key] = table[key].map(str).map(as_text_cell)  # long seeds are objects
        write_csv(folder / f"{name}.csv", table)
    write_record(folder, sweep.record)


def load(folder: Path, load_point: Callable[[Path], Results | Estimates]) -> SweepResults:
    """Load a stored sweep, whose points `load_point` reads from their subfolders."""
    record = stored_record(folder)
    try:
        subfolders = [Path(point["folder"]).name for point in record["points"]]
    except (KeyError, TypeError):
        raise InputError(f"{folder / RECORD} is damaged. Repeat the sweep") from None
    return SweepResults([load_point(folder / name) for name in subfolders], record)


def _as_number(label: str) -> int | float:
    return int(label) if re.fullmatch(r"[-+]?\d+", label) else float(label)
