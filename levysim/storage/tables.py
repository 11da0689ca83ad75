"""The columns of every table of results, and its CSV file.

A table has the same columns and types whether it was just computed or read back. Its file still
opens after pandas or a spreadsheet has saved it again. A cell that cannot be read for certain is
refused.
"""

import codecs
import io
import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from levysim.errors import InputError
from levysim.files import write_atomically
from levysim.functionals.families import members_in
from levysim.storage.migrations import LATER_COLUMNS

COLUMNS = {
    "errors": "method k n p error se ci_low ci_high overflowed caveat measures",
    "differences": "method versus k p difference se ratio ratio_se caveat ahead no_verdict_because",
    "rates": "method p rate se bound no_bound_because caveat rate_low rate_high",
    "cost": "method k eps h expected_jumps counted_jumps small_variance counted_jumps_se log10_h",
    "weak_errors": "method quantity k n value se error error_se caveat bound measures",
    "weak_rates": "method quantity rate se caveat rate_low rate_high measures",
    "estimates": "method quantity value se bias ci_low ci_high converged caveat exact",
    "levels": "method quantity k samples mean se variance kurtosis cost expected_jumps "
    "fine_mean fine_se coarse_mean coarse_se uncontrolled_variance step",
}
_NAME_COLUMNS = ("method", "versus", "ahead", "quantity")  # these hold names that the user chose
_LABEL_COLUMNS = ("no_bound_because", "caveat", "measures", "no_verdict_because", "step")
_INTEGER_COLUMNS = ("k", "n", "overflowed", "samples")

# A spreadsheet would run a cell that starts with one of the first four. An apostrophe stops it.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_WITH_A_DECIMAL_COMMA = r"^(-?\d+),(\d+(?:[eE][-+]?\d+)?)$"
_SMALLEST_PLAIN_H = 1e-300  # floats end near 1e-308, so a smaller h is written from its logarithm
_H_DIGITS = 12  # a logarithm in the hundreds leaves about so many of a float's 16


def frame(name: str, rows: Sequence[Sequence[Any]] = ()) -> pd.DataFrame:
    """Return the table of this name. Each row has its values in the order of `COLUMNS`."""
    columns = {}
    for index, column in enumerate(COLUMNS[name].split()):
        columns[column] = pd.Series([row[index] for row in rows], dtype=_type_of(column))
    return pd.DataFrame(columns)


def with_indices(table: pd.DataFrame, config: dict[str, Any]) -> pd.DataFrame:
    """Add a column after `quantity` for each name under `for`, unless the table has that name."""
    by_member = {member.name: dict(member.indices) for member in members_in(config)}
    names = dict.fromkeys(name for indices in by_member.values() for name in indices)
    table = table.copy()
    for name in reversed([name for name in names if name not in table]):
        values = [by_member.get(member, {}).get(name, math.nan) for member in table["quantity"]]
        table.insert(table.columns.get_loc("quantity") + 1, name, values)
    return table


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table whose columns have the meanings that they have in `COLUMNS`."""
    cells = table.copy()
    for column in _NAME_COLUMNS:
        if column in cells and not pd.api.types.is_float_dtype(cells[column]):  # as under `for`
            cells[column] = cells[column].map(as_text_cell)
    # A sweep over p may put its labels under that name, and those can be lists.
    if "p" in cells and pd.api.types.is_float_dtype(cells["p"]):
        cells["p"] = [
            "" if math.isnan(p) else repr(float(p)).removesuffix(".0") for p in cells["p"]
        ]
    if "log10_h" in cells:
        cells["h"] = pd.Series(list(map(_h_cell, cells["h"], cells["log10_h"])), dtype=object)
    if "converged" in cells:
        cells["converged"] = cells["converged"].map({True: "true", False: "false"})
    _write_cells(path, cells)


def write_values_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table whose columns are named by the user, so that `p` is no order of a norm."""
    _write_cells(path, table.assign(method=table["method"].map(as_text_cell)))


def read_csv(folder: Path, name: str, config: dict[str, Any]) -> pd.DataFrame:
    """Return the table of this name, as it was given to `write_csv`."""
    path = folder / f"{name}.csv"
    try:
        return _typed(_cells_by_column(path.read_bytes()), name, config)
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{path} is missing or damaged ({reason}). Repeat the command that wrote it"
        ) from None


def as_text_cell(name: str) -> str:
    """Escape a name that a spreadsheet would run as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def h_as_text(log10_h: float, digits: int) -> str:
    """Format the cutting's h from its logarithm, since h may be far below the smallest float."""
    leading = 10 ** (log10_h % 1)
    # Rounding may take 9.99... up to 10, which carries into the exponent.
    mantissa, _, carry = f"{leading:.{digits - 1}e}".partition("e")
    exponent = math.floor(log10_h) + int(carry)
    return f"{float(mantissa):.{digits}g}e{exponent:+03d}"


def _type_of(column: str) -> type:
    if column in _NAME_COLUMNS or column in _LABEL_COLUMNS:
        return str
    if column in _INTEGER_COLUMNS:
        return int
    return bool if column == "converged" else float


def _h_cell(h: float, log10_h: float) -> float | str:
    return h_as_text(log10_h, _H_DIGITS) if h < _SMALLEST_PLAIN_H else h


def _write_cells(path: Path, cells: pd.DataFrame) -> None:
    header = list(map(as_text_cell, cells))
    write_atomically(path, cells.to_csv(index=False, header=header, lineterminator="\n"))


def _cells_by_column(data: bytes) -> dict[str, list[str]]:
    # levysim ends every line. A spreadsheet may not, and is known by these marks.
    is_from_a_spreadsheet = data.startswith(codecs.BOM_UTF8) or b"\r" in data
    if not (data.endswith(b"\n") or is_from_a_spreadsheet):
        raise ValueError("its last row is cut short")
    has_semicolons = b";" in data.partition(b"\n")[0]  # where the comma is the decimal mark
    rows = pd.read_csv(
        io.BytesIO(data),
        sep=";" if has_semicolons else ",",
        header=None,
        dtype=object,
        keep_default_na=False,
        engine="python",  # the other one takes a missing cell for an empty one
    )
    if rows.isna().any(axis=None):
        raise ValueError("its rows differ in length")
    if has_semicolons:
        rows = rows.replace(_WITH_A_DECIMAL_COMMA, r"\1.\2", regex=True)
    return {heading: cells for heading, *cells in rows[rows.any(axis=1)].to_numpy().T}


def _typed(cells: dict[str, list[str]], name: str, config: dict[str, Any]) -> pd.DataFrame:
    readers: dict[type, Callable[[str], Any]] = {
        str: str,
        int: _integer,
        float: _real,
        bool: _boolean,
    }
    blanks = [""] * len(next(iter(cells.values())))
    columns = {}
    for column in COLUMNS[name].split():
        if column not in cells and column not in LATER_COLUMNS:
            raise ValueError(f"it has no column {column}")
        kind = _type_of(column)
        read = readers[kind]
        if column in _NAME_COLUMNS:
            names = _quantity_names(config) if column == "quantity" else config.get("methods", ())
            read = partial(_name, names=names)
        columns[column] = pd.Series(list(map(read, cells.get(column, blanks))), dtype=kind)
    return pd.DataFrame(columns)


def _quantity_names(config: dict[str, Any]) -> Collection[str]:
    return {member.name for member in members_in(config)}


def _real(cell: str) -> float:
    return float(cell) if cell else math.nan


def _integer(cell: str) -> int:
    if not _real(cell).is_integer():
        raise ValueError(f"{cell!r} is no whole number")
    return int(_real(cell))


def _boolean(cell: str) -> bool:
    if cell.lower() not in _BOOLEANS:
        raise ValueError(f"{cell!r} is neither true nor false")
    return _BOOLEANS[cell.lower()]


def _name(cell: str, names: Collection[str]) -> str:
    """Return the one of the config's `names` that the cell holds, or "" for an empty cell."""
    # A spreadsheet may have dropped the apostrophe of `as_text_cell`.
    for spelling in (cell.removeprefix("'"), cell):
        if spelling in names:
            return spelling
    if not cell:
        return ""
    alike = [known for known in names if _as_a_value(known) == _as_a_value(cell)]
    if len(alike) != 1:
        raise ValueError(f"{cell!r} is no name of this study")
    return alike[0]


def _as_a_value(word: str) -> float | str:
    """Read a name as other programs do, which save 1e3 and true as 1000.0 and TRUE."""
    try:
        return _real(word)
    except ValueError:
        return word.lower() if word.lower() in _BOOLEANS else word
