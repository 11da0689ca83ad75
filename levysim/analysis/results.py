"""Results in memory and as files."""

import io
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from levysim.analysis.display import Displayed
from levysim.errors import InputError
from levysim.files import write_atomically
from levysim.runs.checkpoints import FORMAT
from levysim.runs.folders import RECORD, read_record

# What an error measures.
WHOLE, TIME_STEP, OMITTED, PUBLISHED = "whole", "time-step", "omitted-variance", "published"

_NAME_COLUMNS = ("method", "versus", "ahead", "quantity")
_TEXT = (*_NAME_COLUMNS, "no_bound_because", "caveat", "measures", "no_verdict_because")
# Results stored by an earlier levysim may lack these, and are read with them empty.
_LATER_COLUMNS = ("caveat", "ahead", "measures", "no_verdict_because", "rate_low", "rate_high")


def _columns(names: str) -> dict[str, type]:
    kinds: dict[str, type] = dict.fromkeys(_TEXT, str) | {"converged": bool}
    kinds |= dict.fromkeys(("k", "n", "overflowed", "samples"), int)
    return {name: kinds.get(name, float) for name in names.split()}


COLUMNS = {
    "errors": _columns("method k n p error se ci_low ci_high overflowed caveat measures"),
    "differences": _columns(
        "method versus k p difference se ratio ratio_se caveat ahead no_verdict_because"
    ),
    "rates": _columns("method p rate se bound no_bound_because caveat rate_low rate_high"),
    "cost": _columns(
        "method k eps h expected_jumps counted_jumps small_variance counted_jumps_se log10_h"
    ),
    "weak_errors": _columns("method quantity k n value se error error_se caveat bound measures"),
    "weak_rates": _columns("method quantity rate se caveat rate_low rate_high measures"),
    "estimates": _columns("method quantity value se bias ci_low ci_high converged caveat exact"),
    "levels": _columns(
        "method quantity k samples mean se variance kurtosis cost expected_jumps "
        "fine_mean fine_se coarse_mean coarse_se"
    ),
}
STRONG_TABLES = ("errors", "differences", "rates", "cost")
WEAK_TABLES = ("weak_errors", "weak_rates")
TABLE_FILES = tuple(f"{name}.csv" for name in (*STRONG_TABLES, *WEAK_TABLES))
# A spreadsheet would run a cell that starts with one of the first four. An apostrophe stops it.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def frame(name: str, rows: Sequence[Sequence[Any]] = ()) -> pd.DataFrame:
    return pd.DataFrame(
        {
            column: pd.Series([row[i] for row in rows], dtype=kind)
            for i, (column, kind) in enumerate(COLUMNS[name].items())
        }
    )


def table_names(config: dict[str, Any]) -> tuple[str, ...]:
    """Those that a run of this config writes."""
    return STRONG_TABLES + (WEAK_TABLES if "quantities" in config else ())


@dataclass(frozen=True)
class Results(Displayed):
    """The tables of a study, with the columns of their CSV files, and the content of run.json."""

    errors: pd.DataFrame
    differences: pd.DataFrame
    rates: pd.DataFrame
    cost: pd.DataFrame
    record: dict[str, Any]
    weak_errors: pd.DataFrame = field(default_factory=lambda: frame("weak_errors"))
    weak_rates: pd.DataFrame = field(default_factory=lambda: frame("weak_rates"))

    @property
    def config(self) -> dict[str, Any]:
        return dict(self.record["config"])

    @property
    def methods(self) -> list[str]:
        return list(self.config["methods"])

    @property
    def has_caveats(self) -> bool:
        """Whether the errors were examined. Those stored by levysim 0.1 were not."""
        return bool((self.errors["measures"] != "").all())

    @property
    def notes(self) -> list[str]:
        """Warnings about these numbers."""
        return list(self.record["notes"])


def as_text_cell(name: str) -> str:
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def h_as_text(log10_h: float, digits: int) -> str:
    """h from its logarithm, since it may be far below the smallest float."""
    mantissa, _, carry = f"{10 ** (log10_h % 1):.{digits - 1}e}".partition("e")
    return f"{float(mantissa):.{digits}g}e{math.floor(log10_h) + int(carry):+03d}"


def write_csv(path: Path, table: pd.DataFrame) -> None:
    cells = table.assign(**{c: table[c].map(as_text_cell) for c in _NAME_COLUMNS if c in table})
    if "p" in cells:
        cells["p"] = [repr(p).removesuffix(".0") for p in map(float, cells["p"])]
    if "log10_h" in cells:
        pairs = zip(cells["h"], cells["log10_h"], strict=True)
        cells["h"] = pd.Series(
            [h_as_text(log, 12) if h < 1e-300 else h for h, log in pairs], dtype=object
        )
    if "converged" in cells:
        cells["converged"] = cells["converged"].map({True: "true", False: "false"})
    header = list(map(as_text_cell, cells))
    write_atomically(path, cells.to_csv(index=False, header=header, lineterminator="\n"))


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(folder / RECORD, json.dumps(record, indent=2, ensure_ascii=False) + "\n")


def save(results: Results, folder: Path) -> None:
    for name in table_names(results.config):
        write_csv(folder / f"{name}.csv", getattr(results, name))
    write_record(folder, results.record)


def stored_record(folder: Path) -> dict[str, Any]:
    record = read_record(folder / RECORD)
    if record is None:
        raise InputError(
            f"{folder} holds no finished results: its {RECORD} is missing or damaged. "
            "Give a folder that `levysim run` wrote, or repeat that command"
        )
    if record["format"] > FORMAT:
        raise InputError(f"{folder} was written by a newer levysim. Upgrade to read it")
    return record


def load(folder: Path) -> Results:
    record = stored_record(folder)
    if record.get("command") != "run" or not {"config", "notes"} <= record.keys():
        raise InputError(f"{folder} holds no error tables. Give a folder that `levysim run` wrote")
    try:
        expected = _expected_rows(record["config"])
    except (KeyError, TypeError):
        raise InputError(f"{folder / RECORD} is damaged. `levysim run` writes it again") from None
    tables = {name: read_csv(folder, name) for name in table_names(record["config"])}
    for name, table in tables.items():
        axes = expected[name]
        found = list(table[list(axes)].itertuples(index=False, name=None))
        if found != list(product(*axes.values())):
            raise InputError(f"{folder / name}.csv does not match {RECORD}. Repeat `levysim run`")
    return Results(**tables, record=record)


def _expected_rows(config: dict[str, Any]) -> dict[str, dict[str, list[Any]]]:
    """Each table has one row for every combination of these columns' values."""
    methods, grids, p = list(config["methods"]), config["grids"], config["p"]
    quantities = list(config.get("quantities", ()))
    return {
        "errors": {"method": methods, "k": grids["coarse"], "p": p},
        "differences": {"versus": methods[1:], "k": grids["coarse"], "p": p},
        "rates": {"method": methods, "p": p},
        "cost": {"method": methods, "k": [*grids["coarse"], grids["benchmark"]]},
        "weak_errors": {"method": methods, "quantity": quantities, "k": grids["coarse"]},
        "weak_rates": {"method": methods, "quantity": quantities},
    }


def read_csv(folder: Path, name: str) -> pd.DataFrame:
    path, columns = folder / f"{name}.csv", COLUMNS[name]
    try:
        whole_lines = path.read_bytes().rpartition(b"\n")[0]  # so that a cut row counts as missing
        # As text first: a method may be named NA, and `float` reads every digit back exactly.
        cells = pd.read_csv(io.BytesIO(whole_lines), dtype=str, keep_default_na=False)
        if "converged" in cells:
            cells["converged"] = cells["converged"] == "true"
        cells = cells.assign(**{name: "" for name in _LATER_COLUMNS if name not in cells})
        table = pd.DataFrame(
            {
                column: [float(c or "nan") for c in cells[column]]
                if kind is float
                else cells[column]
                for column, kind in columns.items()
            }
        ).astype(columns)
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path} is missing or damaged. `levysim run` writes it again") from None
    names = {c: table[c].str.removeprefix("'") for c in _NAME_COLUMNS if c in table}
    return table.assign(**names)
