"""The cells of a stored CSV file, also after pandas or a spreadsheet has saved it again.

Whatever cannot be read for certain raises `ValueError`.
"""

import codecs
import csv
import io
import math
import re
from collections.abc import Collection

_TRUTHS = {"true": True, "false": False, "1": True, "0": False}
_WITH_A_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")


def columns_of(data: bytes) -> dict[str, list[str]]:
    """By their headings."""
    # levysim ends every line, and a spreadsheet may not. Its files have these marks.
    is_a_spreadsheets = data.startswith(codecs.BOM_UTF8) or b"\r" in data
    if not (data.endswith(b"\n") or is_a_spreadsheets):
        raise ValueError("its last row is cut short")
    text = data.decode("utf-8-sig")
    # Semicolons are used where the comma is the decimal mark.
    delimiter = ";" if ";" in text.partition("\n")[0] else ","
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True))
    except csv.Error as error:
        raise ValueError(str(error)) from None
    filled = [row for row in rows if any(row)]
    if len({len(row) for row in filled}) != 1:
        raise ValueError("its rows are missing, or differ in length")
    if delimiter == ";":
        filled = [list(map(_with_a_decimal_point, row)) for row in filled]
    return {heading: cells for heading, *cells in zip(*filled, strict=True)}


def _with_a_decimal_point(cell: str) -> str:
    return cell.replace(",", ".") if _WITH_A_DECIMAL_COMMA.fullmatch(cell) else cell


def real(cell: str) -> float:
    return float(cell) if cell else math.nan


def integer(cell: str) -> int:
    if not real(cell).is_integer():
        raise ValueError(f"{cell!r} is no whole number")
    return int(real(cell))


def truth(cell: str) -> bool:
    if cell.lower() not in _TRUTHS:
        raise ValueError(f"{cell!r} is neither true nor false")
    return _TRUTHS[cell.lower()]


def name(cell: str, names: Collection[str]) -> str:
    """The one of the config's `names` that the cell holds, or "" if it holds none."""
    # The apostrophe keeps a spreadsheet from running the name, and that may drop it.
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
    """Other programs read the names 1e3 and true as values, and write 1000.0 and TRUE."""
    try:
        return real(word)
    except ValueError:
        return word.lower() if word.lower() in _TRUTHS else word
