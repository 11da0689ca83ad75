"""What the outcomes of all jobs share, and the `Results` of a run, in memory and in a folder."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import singledispatch
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.errors import InputError
from levysim.functionals.families import members_in
from levysim.messages import Diagnostic, from_record
from levysim.storage.records import RECORD, Record, stored_record, write_record
from levysim.storage.tables import frame, read_csv, write_csv

_MOST_LISTED = 4  # names in a repr, so that it stays about a line long

# The column `measures` says with one of these labels what an error measures.
WHOLE = "whole"
TIME_STEP = "time-step"
OMITTED = "omitted-variance"
PUBLISHED = "published"
MEANINGS = {
    WHOLE: "the whole error, of the time step and the cutting",
    TIME_STEP: "the error of the time step alone, without the cutting's",
    OMITTED: "the error of the time step, and the omitted small jumps taken as Gaussian",
    PUBLISHED: "the error under the published sharing of noise, without the cutting's",
}
EARLY_TAILS = "early_tails"  # a key of run.json: see `StrongErrors.early_tails`
_STRONG_TABLES = ("errors", "differences", "rates", "cost")
_WEAK_TABLES = ("weak_errors", "weak_rates")


@singledispatch
def as_html(outcome: object) -> str | None:
    """Return an outcome's display in a notebook.

    The reports are a layer above this one, so `report.notebook` registers each kind of outcome.
    """
    return None


def listed(names: Iterable[str]) -> str:
    """Return the repr of a list of names, cut short if it is long."""
    shown = list(map(repr, names))
    if len(shown) > _MOST_LISTED:
        shown[_MOST_LISTED:] = [f"... {len(shown) - _MOST_LISTED} more"]
    return f"[{', '.join(shown)}]"


class Outcome:
    """The outcome of a job. A dataclass that derives from it needs `eq=False, repr=False`."""

    record: dict[str, Any]  # the content of run.json

    @property
    def config(self) -> dict[str, Any]:
        """The config that was run, with its defaults filled in."""
        return dict(self.record["config"])

    @property
    def warnings(self) -> list[str]:
        """The warnings say what must be known before these numbers are trusted."""
        return list(self.record["notes"])

    @property
    def notes(self) -> list[str]:
        """This is `warnings`, under its key in run.json."""
        return self.warnings

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """These are the warnings as values, each with its code."""
        return from_record(self.record)

    def _repr_html_(self) -> str | None:
        return as_html(self)

    def __repr__(self) -> str:
        """Say what was run. The numbers are in the attributes."""
        config = self.record.get("config", {})
        facts = [
            f"{key}={listed(config[key])}"
            for key in ("sweep", "methods", "quantities")
            if key in config
        ]
        if hasattr(self, "estimates"):
            facts.append(f"converged={self.estimates['converged'].all()}")
        if "notes" in self.record or "points" in self.record:
            facts.append(f"warnings={len(self.warnings)}")
        return f"<{type(self).__name__} {', '.join(facts)}>"

    def __eq__(self, other: object) -> bool:
        """Compare the configs and the numbers, and ignore the workers and the time taken."""
        if not isinstance(other, type(self)):
            return NotImplemented
        return _are_equal(self._compared(), other._compared())

    def _compared(self) -> dict[str, Any]:
        return vars(self) | {"record": self.record.get("config"), "cutoffs": None}


@dataclass(frozen=True, eq=False, repr=False)
class Results(Outcome):
    """The outcome of `run`: its tables, with the columns of their CSV files, and run.json."""

    errors: pd.DataFrame
    differences: pd.DataFrame
    rates: pd.DataFrame
    cost: pd.DataFrame
    record: Record
    weak_errors: pd.DataFrame = field(default_factory=lambda: frame("weak_errors"))
    weak_rates: pd.DataFrame = field(default_factory=lambda: frame("weak_rates"))
    # The curves of the figure. They follow from the config, so they are not stored.
    cutoffs: pd.DataFrame | None = None

    @property
    def methods(self) -> list[str]:
        return list(self.config["methods"])

    @property
    def has_caveats(self) -> bool:
        """Whether the errors were examined. Those that levysim 0.1 stored were not."""
        return bool((self.errors["measures"] != "").all())


def table_names(config: dict[str, Any]) -> tuple[str, ...]:
    """Return the names of the tables that a run of this config writes."""
    if "quantities" in config:
        return _STRONG_TABLES + _WEAK_TABLES
    return _STRONG_TABLES


def save_results(results: Results, folder: Path) -> None:
    for name in table_names(results.config):
        write_csv(folder / f"{name}.csv", getattr(results, name))
    write_record(folder, results.record)


def load_results(folder: Path) -> Results:
    """Read a run's results, and raise `InputError` unless every table has all its rows."""
    record = stored_record(folder)
    if record.get("command") != "run" or not {"config", "notes"} <= record.keys():
        raise InputError(
            f"{folder} holds no error tables. Give a folder that `levysim run` or `estimate` wrote"
        )
    config = record["config"]
    try:
        expected = _expected_rows(config)
    except (KeyError, TypeError):
        raise InputError(f"{folder / RECORD} is damaged. `levysim run` writes it again") from None
    tables = {name: read_csv(folder, name, config) for name in table_names(config)}
    for name, table in tables.items():
        axes = expected[name]
        found = list(table[list(axes)].itertuples(index=False, name=None))
        if found != list(product(*axes.values())):
            raise InputError(f"{folder / name}.csv does not match {RECORD}. Repeat `levysim run`")
    return Results(**tables, record=record)


def _are_equal(one: Any, other: Any) -> bool:
    """Compare nested tables and arrays. NaN equals itself."""
    if isinstance(one, pd.DataFrame):
        return bool(one.equals(other))
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_are_equal(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_are_equal, one, other))
    return bool(one == other)


def _expected_rows(config: dict[str, Any]) -> dict[str, dict[str, list[Any]]]:
    """Return, for each table, the columns that have one row for each combination of values."""
    methods = list(config["methods"])
    grids = config["grids"]
    p = config["p"]
    quantities = [member.name for member in members_in(config)]
    return {
        "errors": {"method": methods, "k": grids["coarse"], "p": p},
        "differences": {"versus": methods[1:], "k": grids["coarse"], "p": p},
        "rates": {"method": methods, "p": p},
        "cost": {"method": methods, "k": [*grids["coarse"], grids["benchmark"]]},
        "weak_errors": {"method": methods, "quantity": quantities, "k": grids["coarse"]},
        "weak_rates": {"method": methods, "quantity": quantities},
    }
