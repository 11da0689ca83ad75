"""Two columns of numbers from a text file, as spreadsheets and scripts save them.

The separator is the one that parts most rows into two numbers. Titles and headings may stand above
the numbers, and blank rows and columns anywhere. Any other row is refused with its line, since
skipping it would change the table in silence.
"""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.config.cells import Cell, Misread, is_number, numbers
from levysim.config.document import QUOTED
from levysim.config.tidying import UNDECODABLE, decoded
from levysim.errors import InputError

_MAX_BYTES = 50_000_000  # several times the longest table, in UTF-16 and with all digits
_SPACES = " "  # as a separator, it stands for any run of spaces or tabs
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)  # the first wins a tie
_SAMPLED_LINES = 200  # that choose the separator: well past any headings
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx or .ods, and .xls, begin
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff\x1a]")
_DECLARED_SEPARATOR = re.compile(r"\"?sep=(.)\"?[,;\s]*", re.IGNORECASE)
# What a spreadsheet writes where a number is missing. It is neither a heading nor a comment.
_NO_NUMBER = re.compile(r"#+$|#[\w/]+[!?]|#?N/?[AV]\b|[-+]?(nan|inf)\b", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[-+−.]?\d")
_HEADINGS_OF_POINTS = ("t", "time", "x", "at", "maturity")


class Columns(NamedTuple):
    first: Floats
    second: Floats
    lines: list[int]  # of the rows, in the file


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def filled_columns(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if cell]


def read_two_columns(path: Path, most_rows: int, largest: float) -> Columns:
    """Raises `InputError` with the path, and the line if one is to blame."""
    text = _text_of(path)
    try:
        separator, rows = _rows_of_numbers(text, most_rows)
        cells = list(_two_cells_each(rows))
        values = numbers(cells, separator, largest)
    except Misread as error:
        raise InputError(f"{path}, line {error.line}: {error.reason}") from None
    if not rows:
        raise InputError(
            f"{path} holds no numbers. Give it two columns: the points, and the values"
        )
    first, second = np.reshape(values, (-1, 2)).T
    return Columns(first, second, [row.line for row in rows])


def _text_of(path: Path) -> str:
    try:
        if not path.exists():
            raise InputError(f"there is no file {path.absolute()}")
        if not path.is_file():  # reading a pipe or a device might never end
            kind = "a folder" if path.is_dir() else "a device or a pipe"
            raise InputError(f"{path} is {kind}. Name a file")
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {_MAX_BYTES:,} bytes")
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV")
    text = decoded(data)
    if UNDECODABLE in text and "\0" not in data.decode("latin-1"):
        # A legacy code page. All of Windows' have the same dashes and no-break space.
        text = data.decode("cp1252", "replace").removeprefix("ï»¿")
    return _INVISIBLE.sub("", text).rstrip("\0")


def _rows_of_numbers(text: str, most_rows: int) -> tuple[str, list[_Row]]:
    """The separator, and the rows below the headings."""
    numbered = enumerate(re.split(r"\r\n|\r|\n", text), 1)
    lines = [(number, line) for number, line in numbered if line.strip() and not _is_comment(line)]
    if lines and (declared := _DECLARED_SEPARATOR.fullmatch(lines[0][1])):
        separator = declared[1]
        del lines[0]
    else:
        separator = max(_SEPARATORS, key=lambda sign: _fitness(lines[:_SAMPLED_LINES], sign))

    rows: list[_Row] = []
    for row in _rows(lines, separator):
        if not rows and _is_heading(row):
            _refuse_swapped_columns(row)
            continue
        rows.append(row)
        if len(rows) == 2 and _is_heading(row) and not _is_pair(rows[0]):
            rows.clear()  # the first was a title with a number in it
        if len(rows) > most_rows:
            raise Misread(row.line, f"the table is past the limit of {most_rows:,} points here")
    return separator, rows


def _refuse_swapped_columns(headings: _Row) -> None:
    """Rising values would pass for points."""
    name_the_points = [cell.lower() in _HEADINGS_OF_POINTS for cell in headings.filled]
    if name_the_points == [False, True]:
        raise Misread(
            headings.line,
            f"the second column is headed {headings.filled[1]}, but the points must come first, "
            "and then the values. Swap the columns, or if they are right, change that heading",
        )


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    return start.startswith("#") and not _NO_NUMBER.match(start)


def _rows(lines: list[tuple[int, str]], separator: str) -> Iterator[_Row]:
    """Those that are not blank. A quoted cell does not go on in the next line: no number would."""
    for number, line in lines:
        if separator == _SPACES:
            cells = [cell.strip('"') for cell in re.split(r"[ \t]+", line.strip())]
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except (csv.Error, ValueError):
                raise Misread(number, "this is no row of a CSV file") from None
        else:
            cells = line.split(separator)
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield _Row(number, cells)


def _fitness(lines: list[tuple[int, str]], separator: str) -> tuple[int, int]:
    """How many rows it parts into two numbers, and how many it parts at all."""
    rows = list(_rows(lines, separator))
    return sum(map(_is_pair, rows)), sum(len(row.cells) > 1 for row in rows)


def _is_pair(row: _Row) -> bool:
    return len(row.filled) == 2 and all(map(is_number, row.filled))


def _is_heading(row: _Row) -> bool:
    """Words alone. A row of two spoilt numbers is none."""
    cells = row.filled
    if any(is_number(cell) or _NO_NUMBER.fullmatch(cell) for cell in cells):
        return False
    return len(cells) == 1 or not all(map(_LIKE_A_NUMBER.match, cells))


def _two_cells_each(rows: list[_Row]) -> Iterator[Cell]:
    """The first row says in which columns they stand."""
    columns = rows[0].filled_columns if rows else []
    for row in rows:
        if len(columns) != 2 or row.filled_columns != columns:
            raise Misread(row.line, _not_two_cells(row))
        for place in columns:
            yield Cell(row.cells[place], row.line)


def _not_two_cells(row: _Row) -> str:
    shown = " | ".join(row.filled)[:QUOTED]
    if len(row.filled) == 2:
        return f"the cells {shown} stand in other columns than those above"
    if len(row.filled) == 1:
        return f"there is only one cell, {shown}. Each row needs a point and its value"
    return (
        f"there are {len(row.filled)} cells, {shown}. Keep two columns, the points and the values. "
        "With decimal commas, put semicolons between them"
    )
