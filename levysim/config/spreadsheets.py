"""Two columns of numbers from a text file, as it is published or as a spreadsheet saves it.

Titles and headings may stand above the numbers, and blank rows and columns anywhere. Any other row
is refused with its line, since skipping it would change the table in silence.

The decimal mark is a point or a comma, and the other may part thousands. One file has one mark. If
all its numbers allow either, as 1.250 does, and the separator does not tell, it is refused.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from levysim.arrays import Floats
from levysim.config.document import LARGEST_IN_A_TABLE, MAX_POINTS, QUOTED
from levysim.errors import InputError
from levysim.expressions.parser import MINUS_SIGNS
from levysim.files import as_text

_MAX_BYTES = 50_000_000  # several times the longest table, in UTF-16 and with all digits
_MAX_LINES = 2**20 + 1  # a spreadsheet may save every row of its sheet, and a sep= line
_LONGEST_LINE = 1_000_000  # characters
_HEAD_LINES = 5_000  # the first numbers must come within these
_LAST_ROWS = 5  # that stand for the rows of numbers, where each of those begins with a word
_MOST_LISTED = 20  # headings in a message
_SPACES = " "  # as a separator, it stands for any run of spaces or tabs
_SEPARATORS = "\t;|, "  # the first wins where a row has several, as 1;2,5 does
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx or .ods, and .xls, begin
# All of Windows' code pages have the dashes and the no-break space where the Western one has them.
_LEGACY_SIGNS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}
_TO_PLAIN_TEXT = _LEGACY_SIGNS | dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\x1a\0"), "")
_DECLARED_SEPARATOR = re.compile(r"\"?sep=(.)\"?[,;\s]*", re.IGNORECASE)
# What a spreadsheet writes where a number is missing. It is neither a heading nor a comment.
_NO_NUMBER = re.compile(r"#+$|#[\w/]+[!?]|#?N/?[AV]\b|[-+]?(nan|inf)\b", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[-+−.]?\d")
_STARTS_WITH_NUMBERS = re.compile(r"[^\w#]*\d+\D+\d")
_BEFORE_A_UNIT = re.compile(r"(?<=[^\W\d]) (?=[(\[%])")  # as in `rate (%)`, which is one heading
_HEADINGS_OF_POINTS = ("t", "time", "x", "at", "maturity")
_NAME_THEM = "Name two of them beside file, by heading or by number, as at: 1, values: 2"

_POINT, _COMMA = ".", ","
# A separator and the decimal mark that goes with it. Spreadsheets write tabs in every country.
_USUAL_PAIRS = {",": _POINT, ";": _COMMA, " ": _POINT, "|": _POINT}
_EXPONENT = r"(?:[eE][-+]?[0-9]{1,4})?"
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}")
    for mark in (_POINT, _COMMA)
}
# In India, all groups but the last have two digits.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9][0-9]{{0,2}}([{other}'’\s])(?:(?:[0-9]{{3}}\1)*|(?:[0-9]{{2}}\1)*)[0-9]{{3}}"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in ((_POINT, _COMMA), (_COMMA, _POINT))
}
_CURRENCY = re.compile(r"\s*[$€£¥₹]\s*")
_AS_TEXT = re.compile(r"""'(.*?)'?|="(.*)\"""")  # how a spreadsheet keeps a number from its formats
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{1,2}:\d\d")


class Column(NamedTuple):
    numbers: Floats
    position: int  # in the file, from 0
    heading: str  # empty if it has none
    has_percent_signs: bool

    @property
    def label(self) -> str:
        return f"column {self.position + 1}" + (f" ({self.heading!r})" if self.heading else "")


class Sheet(NamedTuple):
    """The points and the values that were read from a file."""

    path: Path
    at: Column
    values: Column
    lines: list[int]  # of the rows, in the file
    is_named: bool  # whether the config chose the columns


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False

    @property
    def filled(self) -> list[int]:
        return [index for index, cell in enumerate(self.cells) if cell.strip()]

    def texts(self, indices: Iterable[int] = ()) -> list[str]:
        """Return the cells at these indices, or else all that are filled."""
        cells = self.cells
        return [
            cells[index].strip() if index < len(cells) else "" for index in indices or self.filled
        ]

    @property
    def shown(self) -> str:
        return " | ".join(self.texts())[:QUOTED]


class _Cell(NamedTuple):
    text: str
    line: int


class _Misread(Exception):
    """A mistake in the file, to which `read_sheet` adds the path."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line  # 0 if no single line is to blame
        self.reason = reason


def read_sheet(path: Path, names: Sequence[str]) -> Sheet:
    """Read the two columns that `names` give by heading or by number, or else the only two."""
    try:
        _refuse_other_files(path)
        with path.open("rb") as file:
            start = file.peek()
            if start.startswith(_WORKBOOKS):
                raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV")
            with as_text(file, errors="surrogateescape") as text:
                return _sheet(path, _lines(text), names)
    except _Misread as error:
        location = f"{path}, line {error.line}" if error.line else path
        raise InputError(f"{location}: {error.reason}") from None
    except UnicodeError:
        raise InputError(f"{path} is cut short, or is no text. Save it as CSV") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _refuse_other_files(path: Path) -> None:
    if not path.exists():
        raise InputError(f"there is no file {path.absolute()}")
    if not path.is_file():  # reading a pipe or a device might never end
        kind = "a folder" if path.is_dir() else "a device or a pipe"
        raise InputError(f"{path} is {kind}. Name a file")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {_MAX_BYTES:,} bytes")


def _lines(text: TextIO) -> Iterator[str]:
    """Yield the lines one at a time, so that a file past a limit is read no further."""
    for number, line in enumerate(iter(partial(text.readline, _LONGEST_LINE), ""), 1):
        if number > _MAX_LINES or len(line) == _LONGEST_LINE:
            limit = f"{_MAX_LINES:,} lines, or {_LONGEST_LINE:,} characters in one"
            raise _Misread(number, f"the file is past the limit of {limit}")
        is_plain = line.removesuffix("\n").replace("\t", " ").isprintable()
        yield line if is_plain else line.translate(_TO_PLAIN_TEXT)


def _sheet(path: Path, lines: Iterator[str], names: Sequence[str]) -> Sheet:
    head = list(islice(lines, _HEAD_LINES))
    separator = _separator(head)
    rows = _rows(chain(head, lines), separator)
    first_rows = list(islice(rows, _HEAD_LINES))
    indices, above, below = _layout(first_rows, names)
    headings = _heading_rows(above, below[0], indices, names, separator)
    # An unquoted decimal comma or a missing cell would move the numbers into other columns.
    width = len((headings or below)[0].cells)
    table: list[tuple[_Cell, ...]] = []
    for row in chain(below, rows):
        texts = row.texts(indices)
        if row.is_comment or (names and not any(texts)):
            continue
        is_short = separator == _SPACES and len(row.cells) < width
        if names and (is_short or any(map(str.strip, row.cells[width:]))):
            raise _Misread(row.line, _not_as_wide(row, width))
        if not all(texts) or (not names and row.filled != indices):
            raise _Misread(row.line, _not_two_cells(row, indices))
        if len(table) == MAX_POINTS:
            raise _Misread(row.line, f"the table is past the limit of {MAX_POINTS:,} points here")
        table.append(tuple(_Cell(text, row.line) for text in texts))

    cells = list(zip(*table, strict=True))
    read = _numbers(cells, separator)
    at, values = (
        Column(np.array(column), index, _heading(headings, index), "%" in str(its_cells))
        for column, index, its_cells in zip(read, indices, cells, strict=True)
    )
    name_the_points = [column.heading.lower() in _HEADINGS_OF_POINTS for column in (at, values)]
    if not names and name_the_points == [False, True]:
        raise _Misread(
            headings[0].line,
            f"the second column is headed {values.heading}, but the points come first. "
            f"Name the columns beside file, as at: {values.heading}, values: {at.position + 1}",
        )
    return Sheet(path, at, values, [point.line for point, _ in table], bool(names))


def _separator(head: list[str]) -> str:
    """Find the separator from one row of numbers, since titles would mislead `csv.Sniffer`."""
    filled = [line.strip(" \n") for line in head if line.strip()]
    if filled and (declared := _DECLARED_SEPARATOR.fullmatch(filled[0])):
        return declared[1]
    numeric = list(filter(_STARTS_WITH_NUMBERS.match, filled))
    numeric = numeric or [line for line in filled if re.search(r"\d", line)][-_LAST_ROWS:]
    has_tabs = numeric and all("\t" in line for line in numeric)
    if all(map(_is_spaced, numeric)) and not has_tabs:
        return _SPACES  # which is no CSV, and may have decimal commas
    typical = sorted(numeric, key=len)[len(numeric) // 2]  # without a remark or a missing cell
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        return sniffer.sniff(re.sub(r'"[^"]*"', "0", typical), _SEPARATORS).delimiter
    except csv.Error:
        return _SPACES


def _is_spaced(line: str) -> bool:
    words = [word.strip('"') for word in line.split(" ") if word]
    words = [piece for word in words for piece in word.split("\t") if piece]
    return len(words) > 1 and all(_is_number(word) and word[-1] != "," for word in words)


def _rows(lines: Iterable[str], separator: str) -> Iterator[_Row]:
    """Yield the rows that are not blank. A comment may hold headings, so it loses only its #."""
    is_comment = False

    def prepared(line: str) -> str:
        nonlocal is_comment
        start = line.strip()
        is_comment = start.startswith("#") and not _NO_NUMBER.match(start)
        if is_comment:
            line = start.lstrip("#").replace('"', "")
        if separator == _SPACES:
            line = _BEFORE_A_UNIT.sub("\u00a0", line.replace("\t", " ").strip()) + "\n"
        return line

    number = 1
    try:
        reader = csv.reader(map(prepared, lines), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            if reader.line_num > number and _holds_further_rows(cells, separator):
                raise _Misread(number, "a quote opens here, and takes in the rows below. Close it")
            if "".join(cells).strip():
                yield _Row(number, cells, is_comment)
            number = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        if isinstance(error, UnicodeError):
            raise
        raise _Misread(number, "this is no row of a CSV file, or its quote never closes") from None


def _holds_further_rows(cells: list[str], separator: str) -> bool:
    further_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(_is_number, line.split(separator))) > 1 for line in further_lines)


def _layout(rows: list[_Row], names: Sequence[str]) -> tuple[list[int], list[_Row], list[_Row]]:
    """Return the indices of the two columns, the rows above their numbers, and the others."""
    indices, start = _named_columns(rows, names) if names else ([], 0)
    first = None
    for row_index, row in islice(enumerate(rows), start, None):
        texts = row.texts(indices)
        if row.is_comment:
            continue
        if _are_headings(texts):
            first = None  # any row before was a title with a number in it
            continue
        first = row_index if first is None else first
        if sum(map(_is_numeric, texts)) > 1:
            break
    if first is None:
        raise _Misread(0, "it holds no numbers. Give it a column of points, and one of values")
    indices = indices or rows[first].filled
    if len(indices) > 2:
        reason = f"there are {len(indices)} cells. {_columns(rows)}. {_NAME_THEM}"
        raise _Misread(rows[first].line, f"{reason}. Decimal commas need semicolons between cells")
    if len(indices) < 2:
        raise _Misread(rows[first].line, _not_two_cells(rows[first], indices))
    return indices, rows[:first], rows[first:]


def _is_numeric(text: str) -> bool:
    return bool(_LIKE_A_NUMBER.match(text)) or _is_number(text)


def _are_headings(texts: list[str]) -> bool:
    """Tell whether the cells are all words. Two malformed numbers or dates are no headings."""
    if any(_is_number(text) or _NO_NUMBER.fullmatch(text) for text in texts):
        return False
    return len(texts) == 1 or not all(map(_is_numeric, texts))


def _folded(heading: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", heading).casefold().split())


def _named_columns(rows: list[_Row], names: Sequence[str]) -> tuple[list[int], int]:
    """Return the columns' indices, and the index of the row that follows their headings."""
    width = max((len(row.cells) for row in rows if not row.is_comment), default=0)
    numbered = {str(index + 1): index for index in range(width)}
    wanted = [_folded(name) for name in names if name not in numbered]
    for row_index, row in sorted(enumerate(rows), key=lambda each: each[1].is_comment):
        headings = list(map(_folded, row.cells))
        if not set(wanted) <= set(headings):
            continue
        for heading in wanted:
            if headings.count(heading) > 1:
                raise _Misread(row.line, f"two columns are headed {heading!r}. Name one by number")
        indices = [
            numbered[name] if name in numbered else headings.index(_folded(name)) for name in names
        ]
        if indices[0] == indices[1]:
            raise _Misread(0, f"at and values both name column {indices[0] + 1}. Change one")
        return indices, row_index + 1 if wanted else 0
    known = {_folded(cell) for row in rows for cell in row.cells}.union(numbered)
    unknown = [name for name in names if _folded(name) not in known] or names
    raise _Misread(0, f"it has no column {unknown[0][:QUOTED]!r}. {_columns(rows)}")


def _columns(rows: list[_Row]) -> str:
    """List the columns for a message, by the fullest row of words or else by their first cells."""
    rows = [row for row in rows if not row.is_comment]
    if not rows:
        return "It is empty"
    row = max(rows, key=lambda row: (len(row.filled), _are_headings(row.texts())))
    listed = [f"{index + 1} {row.cells[index].strip()[:QUOTED]!r}" for index in row.filled]
    return f"Its columns are {', '.join(listed[:_MOST_LISTED])}"


def _heading_rows(
    above: list[_Row], first: _Row, indices: list[int], names: Sequence[str], separator: str
) -> list[_Row]:
    """Return the row of headings and those of units below it. Titles and remarks are left out."""
    wanted = set(map(_folded, names))
    for row_index, row in reversed(list(enumerate(above))):
        if wanted.intersection(map(_folded, row.texts(indices))):
            return [row, *(unit for unit in above[row_index + 1 :] if not unit.is_comment)]
    for row_index, row in reversed(list(enumerate(above))):
        may_be_prose = row.is_comment or separator == _SPACES
        if all(row.texts(indices)) and (not may_be_prose or len(row.cells) == len(first.cells)):
            return [row, *(unit for unit in above[row_index + 1 :] if not unit.is_comment)]
    return []


def _heading(rows: list[_Row], index: int) -> str:
    return " ".join(" ".join(row.texts([index])[0] for row in rows).split())


def _not_as_wide(row: _Row, width: int) -> str:
    return (
        f"there are {len(row.cells)} cells, {row.shown}, but the table has {width} columns. "
        "Put quotes around a cell that holds the separator, and leave none out"
    )


def _not_two_cells(row: _Row, indices: list[int]) -> str:
    if len(row.filled) == 1:
        return f"there is only one cell, {row.shown}. Each row needs a point and its value"
    for index, text in zip(indices, row.texts(indices), strict=True):
        if not text:
            return f"column {index + 1} is empty in {row.shown}. Fill it, or remove the row"
    return f"there are {len(row.filled)} cells, {row.shown}, and two above. {_NAME_THEM}"


def _is_number(text: str) -> bool:
    return any(_value(text, mark) is not None for mark in (_POINT, _COMMA))


def _numbers(columns: Sequence[Sequence[_Cell]], separator: str) -> list[list[float]]:
    """Convert the cells, by column. Refuse any that is no number, or whose meaning is in doubt."""
    cells = [cell for row in zip(*columns, strict=True) for cell in row]
    by_mark = {mark: _as_far_as_readable(cells, mark) for mark in (_POINT, _COMMA)}
    with_point, with_comma = by_mark.values()
    values = max(with_point, with_comma, key=len)
    if len(values) < len(cells):
        raise _unreadable(cells[len(values)])
    if len(with_point) == len(with_comma) and with_point != with_comma:
        doubtful = next(
            cell for cell, a, b in zip(cells, with_point, with_comma, strict=True) if a != b
        )
        values = by_mark[_implied_mark(doubtful, separator)]
    for cell, value in zip(cells, values, strict=True):
        if not abs(value) <= LARGEST_IN_A_TABLE:
            raise _Misread(cell.line, f"{cell.text[:QUOTED]} is beyond ±1e300")
    by_column = [values[index :: len(columns)] for index in range(len(columns))]
    for column, its_values in zip(columns, by_column, strict=True):
        _refuse_mixed_percentages([cell for cell, x in zip(column, its_values, strict=True) if x])
    return by_column


def _refuse_mixed_percentages(nonzero: list[_Cell]) -> None:
    """Refuse a 3.5 among 2% and 4%, since it may be 3.5% or 350%."""
    signed = [cell for cell in nonzero if "%" in cell.text]
    bare = [cell for cell in nonzero if "%" not in cell.text]
    if signed and bare:
        raise _Misread(
            bare[0].line,
            f"{bare[0].text} has no percent sign, but {signed[0].text} in line {signed[0].line} "
            "has. Give one to every number of the column, or to none",
        )


def _implied_mark(doubtful: _Cell, separator: str) -> str:
    """Infer the decimal mark from the separator, where cells such as 1,250 allow either."""
    usual = _USUAL_PAIRS.get(separator)
    if usual and usual in doubtful.text:
        return usual
    whole = re.sub("[.,]", "", doubtful.text)
    raise _Misread(
        doubtful.line,
        f"{doubtful.text} is ambiguous: its mark may part decimals or thousands. "
        f"Write {whole} without the mark, or give one number in the file another decimal",
    )


def _as_far_as_readable(cells: list[_Cell], mark: str) -> list[float]:
    values = []
    for cell in cells:
        value = _value(cell.text, mark)
        if value is None:
            break
        values.append(value)
    return values


def _value(text: str, mark: str) -> float | None:
    """Return the number in a cell under this decimal mark, or None if it holds none."""
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(mark, "."))
    text = _unformatted(text)
    is_percentage = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if not _PLAIN[mark].fullmatch(text):
        return None
    # The exponent moves, since 2.9 / 100 is not the float 0.029.
    digits, _, exponent = text.replace(mark, ".").lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2 * is_percentage}")


def _unformatted(text: str) -> str:
    """Remove quotes and a currency, and put a plain minus in front of a negative number."""
    if quoted := _AS_TEXT.fullmatch(text):
        text = quoted[1] or quoted[2] or ""
    text = _CURRENCY.sub("", text.translate(MINUS_SIGNS), count=1).strip()
    if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
        return "-" + text[1:-1].strip()
    if text.endswith("-"):
        return "-" + text[:-1]
    return text


def _unreadable(cell: _Cell) -> _Misread:
    shown = repr(cell.text[:QUOTED])
    if _is_number(cell.text):
        reason = f"{shown} has another decimal mark than the numbers above. Use one throughout"
    elif _DATE.match(cell.text):
        reason = (
            f"{shown} is a date or a time. Write it as a number, in the equation's unit of time"
        )
    else:
        reason = f"{shown} is not a finite number. Correct it, or remove the row"
    return _Misread(cell.line, reason)
