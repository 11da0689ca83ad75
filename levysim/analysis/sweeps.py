"""The outcomes of a sweep's points, joined; and which points can be told apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from levysim.analysis import results
from levysim.analysis.display import Displayed
from levysim.analysis.multilevel import estimates
from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results, as_text_cell, write_csv, write_record
from levysim.analysis.strong.caveats import are_meaningless
from levysim.errors import InputError
from levysim.runs.folders import RECORD, read_record

COMMANDS = {"run": "run --sweep", "estimate": "estimate --sweep"}
_CLEAR = 3  # standard errors
_MARGINS = {"heavy-tail": 3.0, "near-benchmark": 1.5}  # factors that a caveat could make up


def swept_values(labels: Sequence[str]) -> list[Any]:
    """Numbers if all are, and otherwise text."""
    for kind in (int, float):
        try:
            return [kind(label) for label in labels]
        except ValueError:
            continue
    return list(labels)


def joined(
    keys: Sequence[str], labels: Sequence[Sequence[str]], tables: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """With a leading column for each key. The key `p` or `error` would repeat a column's name."""
    whole = pd.concat(tables, ignore_index=True)
    for place, (key, own) in enumerate(zip(keys, zip(*labels, strict=True), strict=True)):
        column = pd.Series(swept_values(own)).repeat([len(table) for table in tables])
        whole.insert(place, f"sweep.{key}" if key in whole else key, column.to_numpy())
    return whole


@dataclass(frozen=True)
class SweepResults(Displayed):
    """Each table of the points' outcomes is an attribute, with a leading column for each key."""

    points: Sequence[Results | Estimates]
    record: dict[str, Any]

    @property
    def config(self) -> dict[str, Any]:
        return dict(self.record["config"])

    @property
    def keys(self) -> list[str]:
        return list(self.config["sweep"])

    @property
    def labels(self) -> list[list[str]]:
        return [list(point["values"]) for point in self.record["points"]]

    @property
    def names(self) -> list[str]:
        """Of the points, as "alpha = 0.5, eps = 0.1" with the keys in full."""
        pairs = (zip(self.keys, labels, strict=True) for labels in self.labels)
        return [", ".join(f"{key} = {label}" for key, label in own) for own in pairs]

    @property
    def has_estimates(self) -> bool:
        return isinstance(self.points[0], Estimates)

    @property
    def table_names(self) -> tuple[str, ...]:
        if self.has_estimates:
            return estimates.TABLES
        return tuple(
            dict.fromkeys(n for own in self.points for n in results.table_names(own.config))
        )

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in results.COLUMNS or not hasattr(self.points[0], name):
            raise AttributeError(name)
        return joined(self.keys, self.labels, [getattr(point, name) for point in self.points])

    def by_point(self, name: str) -> pd.DataFrame:
        """A joined table with the point's number in place of its values."""
        tables = (getattr(own, name).assign(point=i) for i, own in enumerate(self.points))
        return pd.concat(tables, ignore_index=True)

    @property
    def converged(self) -> bool:
        return all(point.converged for point in self.points if isinstance(point, Estimates))

    @property
    def notes(self) -> list[str]:
        """The points' warnings, each once, with the points that it is for."""
        places: dict[str, list[str]] = {}
        for name, notes in zip(self.names, (own.notes for own in self.points), strict=True):
            for note in notes:
                places.setdefault(note, []).append(name)
        return [
            note if len(names) == len(self.points) else f"With {'; or '.join(names)}: {note}"
            for note, names in places.items()
        ]


def headline_rows(sweep: SweepResults, name: str) -> pd.DataFrame:
    """Each point's rows for its p nearest to 2, and on the finest grid that all share, if any."""
    table = sweep.by_point(name)
    distance = (table["p"] - 2).abs() + 1e-9 * table["p"]
    table = table[distance == distance.groupby(table["point"]).transform("min")]
    if "k" not in table or table.empty:
        return table
    shared = set.intersection(*(set(own) for _, own in table["k"].groupby(table["point"])))
    finest = max(shared) if shared else table["k"].groupby(table["point"]).transform("max")
    return table[table["k"] == finest]


class Ranking(NamedTuple):
    best: Any  # a row, or None if no point has a meaningful value
    ties: list[int]  # the points that cannot be told from it
    left_out: list[int]


def least_error(rows: pd.DataFrame) -> Ranking:
    """Points share a seed. Taking them as independent overstates the doubt about a gap."""
    is_sound = rows["error"].notna() & ~are_meaningless(rows["caveat"])
    sound, left_out = rows[is_sound], rows["point"][~is_sound].tolist()
    if sound.empty:
        return Ranking(None, [], left_out)
    best = sound.loc[sound["error"].idxmin()]

    def is_tied(row: Any) -> bool:
        caveats = f"{row.caveat} {best['caveat']}".split()
        margin = max((_MARGINS.get(name, 1.0) for name in caveats), default=1.0)
        gap = row.error - margin * best["error"]
        return not gap > _CLEAR * np.hypot(row.se, margin * best["se"])

    ties = [row.point for row in sound.itertuples() if row.point != best["point"] and is_tied(row)]
    return Ranking(best, ties, left_out)


def extreme_estimate(rows: pd.DataFrame, sign: int) -> Ranking:
    """The largest value of sign × the quantity."""
    sound, left_out = rows[rows["converged"]], rows["point"][~rows["converged"]].tolist()
    if sound.empty:
        return Ranking(None, [], left_out)
    best = sound.loc[(sign * sound["value"]).idxmax()]
    doubt = _CLEAR * np.hypot(sound["se"], best["se"]) + sound["bias"] + best["bias"]
    is_tied = (abs(sound["value"] - best["value"]) <= doubt) & (sound["point"] != best["point"])
    return Ranking(best, sound["point"][is_tied].tolist(), left_out)


def save(sweep: SweepResults, folder: Path) -> None:
    for name in sweep.table_names:
        table = getattr(sweep, name)
        for key in table.columns[: len(sweep.keys)]:
            if not pd.api.types.is_numeric_dtype(table[key]):
                table[key] = table[key].map(as_text_cell)
        write_csv(folder / f"{name}.csv", table)
    write_record(folder, sweep.record)


def load(folder: Path) -> Results | Estimates | SweepResults:
    """Whatever `run` or `estimate` wrote there."""
    record = read_record(folder / RECORD) or {}
    if record.get("command") not in COMMANDS.values():
        return (
            estimates.load(folder) if record.get("command") == "estimate" else results.load(folder)
        )
    record = results.stored_record(folder)
    try:
        names = [Path(point["folder"]).name for point in record["points"]]
    except (KeyError, TypeError):
        raise InputError(f"{folder / RECORD} is damaged. Repeat the sweep") from None
    if record["command"] == COMMANDS["estimate"]:
        return SweepResults([estimates.load(folder / name) for name in names], record)
    return SweepResults([results.load(folder / name) for name in names], record)
