"""Results in memory and as files.

Every table's columns and types are listed here, so that one is the same whether it was just
computed or read back from its CSV file.
"""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from levysim.analysis import stored_cells
from levysim.analysis.display import Displayed
from levysim.errors import InputError
from levysim.files import write_atomically
from levysim.runs.checkpoints import FORMAT
from levysim.runs.folders import RECORD, read_record

# What an error measures.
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

EARLY_TAILS = "early_tails"  # in run.json, if there are any: see `StrongErrors.early_tails`

_NAME_COLUMNS = ("method", "versus", "ahead", "quantity")  # these hold names that the user chose
_TEXT_COLUMNS = (
    *_NAME_COLUMNS,
    "no_bound_because",
    "caveat",
    "measures",
    "no_verdict_because",
    "step",
)
_INTEGER_COLUMNS = ("k", "n", "overflowed", "samples")
# Results stored by an earlier levysim may lack these, and are read with them empty.
_LATER_COLUMNS = (
    "caveat",
    "ahead",
    "measures",
    "no_verdict_because",
    "rate_low",
    "rate_high",
    "uncontrolled_variance",
    "step",
)


def _type_of(column: str) -> type:
    if column in _TEXT_COLUMNS:
        return str
    if column in _INTEGER_COLUMNS:
        return int
    return bool if column == "converged" else float


def _columns(names: str) -> dict[str, type]:
    return {name: _type_of(name) for name in names.split()}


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
        "fine_mean fine_se coarse_mean coarse_se uncontrolled_variance step"
    ),
}
STRONG_TABLES = ("errors", "differences", "rates", "cost")
WEAK_TABLES = ("weak_errors", "weak_rates")
TABLE_FILES = tuple(f"{name}.csv" for name in (*STRONG_TABLES, *WEAK_TABLES))
# A spreadsheet would run a cell that starts with one of the first four. An apostrophe stops it.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_CELL_READERS: dict[type, Callable[[str], Any]] = {
    str: str,
    int: stored_cells.integer,
    float: stored_cells.real,
    bool: stored_cells.truth,
}
_SMALLEST_PLAIN_H = 1e-300  # floats end near 1e-308, so a smaller h is written from its logarithm
_H_DIGITS = 12  # a logarithm in the hundreds leaves about so many of a float's 16


def frame(name: str, rows: Sequence[Sequence[Any]] = ()) -> pd.DataFrame:
    """The table of this name. Each row has its values in the order of `COLUMNS`."""
    columns = {}
    for position, (column, kind) in enumerate(COLUMNS[name].items()):
        columns[column] = pd.Series([row[position] for row in rows], dtype=kind)
    return pd.DataFrame(columns)


def table_names(config: dict[str, Any]) -> tuple[str, ...]:
    """Those that a run of this config writes."""
    if "quantities" in config:
        return STRONG_TABLES + WEAK_TABLES
    return STRONG_TABLES


@dataclass(frozen=True, eq=False, repr=False)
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


def as_text_cell(name: str) -> str:
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def h_as_text(log10_h: float, digits: int) -> str:
    """h from its logarithm, since it may be far below the smallest float."""
    leading = 10 ** (log10_h % 1)
    # Rounding may take 9.99... up to 10, which carries into the exponent.
    mantissa, _, carry = f"{leading:.{digits - 1}e}".partition("e")
    exponent = math.floor(log10_h) + int(carry)
    return f"{float(mantissa):.{digits}g}e{exponent:+03d}"


def _h_cell(h: float, log10_h: float) -> float | str:
    return h_as_text(log10_h, _H_DIGITS) if h < _SMALLEST_PLAIN_H else h


def write_csv(path: Path, table: pd.DataFrame) -> None:
    cells = table.copy()
    for column in _NAME_COLUMNS:
        if column in cells:
            cells[column] = cells[column].map(as_text_cell)
    # A sweep over p may put its labels under that name, and those can be lists.
    if "p" in cells and pd.api.types.is_float_dtype(cells["p"]):
        cells["p"] = [repr(float(p)).removesuffix(".0") for p in cells["p"]]
    if "log10_h" in cells:
        cells["h"] = pd.Series(list(map(_h_cell, cells["h"], cells["log10_h"])), dtype=object)
    if "converged" in cells:
        cells["converged"] = cells["converged"].map({True: "true", False: "false"})
    _write_cells(path, cells)


def write_values_csv(path: Path, table: pd.DataFrame) -> None:
    """For columns that are named after states and quantities, so that `p` is no order of a norm."""
    _write_cells(path, table.assign(method=table["method"].map(as_text_cell)))


def _write_cells(path: Path, cells: pd.DataFrame) -> None:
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
    config = record["config"]
    tables = {name: read_csv(folder, name, config) for name in table_names(config)}
    for name, table in tables.items():
        axes = expected[name]
        found = list(table[list(axes)].itertuples(index=False, name=None))
        if found != list(product(*axes.values())):
            raise InputError(f"{folder / name}.csv does not match {RECORD}. Repeat `levysim run`")
    return Results(**tables, record=record)


def _expected_rows(config: dict[str, Any]) -> dict[str, dict[str, list[Any]]]:
    """Each table has one row for every combination of these columns' values."""
    methods = list(config["methods"])
    grids = config["grids"]
    p = config["p"]
    quantities = list(config.get("quantities", ()))
    return {
        "errors": {"method": methods, "k": grids["coarse"], "p": p},
        "differences": {"versus": methods[1:], "k": grids["coarse"], "p": p},
        "rates": {"method": methods, "p": p},
        "cost": {"method": methods, "k": [*grids["coarse"], grids["benchmark"]]},
        "weak_errors": {"method": methods, "quantity": quantities, "k": grids["coarse"]},
        "weak_rates": {"method": methods, "quantity": quantities},
    }


def read_csv(folder: Path, name: str, config: dict[str, Any]) -> pd.DataFrame:
    """The table of this name, as `write_csv` was given it."""
    path = folder / f"{name}.csv"
    try:
        return _typed(stored_cells.columns_of(path.read_bytes()), COLUMNS[name], config)
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{path} is missing or damaged ({reason}). Repeat the command that wrote it"
        ) from None


def _typed(
    cells: dict[str, list[str]], types: dict[str, type], config: dict[str, Any]
) -> pd.DataFrame:
    blanks = [""] * len(next(iter(cells.values())))
    columns = {}
    for column, kind in types.items():
        if column not in cells and column not in _LATER_COLUMNS:
            raise ValueError(f"it has no column {column}")
        read = _CELL_READERS[kind]
        if column in _NAME_COLUMNS:
            names = config.get("quantities" if column == "quantity" else "methods", ())
            read = partial(stored_cells.name, names=names)
        columns[column] = pd.Series(list(map(read, cells.get(column, blanks))), dtype=kind)
    return pd.DataFrame(columns)
