"""A spreadsheet's cells as numbers, however its country and its formats write them.

The decimal mark is a point or a comma, and the other may part thousands. One file has one mark. If
all its numbers allow either, as 1.250 does, and the separator does not tell, it is refused.
"""

import re
from typing import NamedTuple

from levysim.config.document import QUOTED_SHORT
from levysim.model.expressions.tokens import MINUS_SIGNS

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


class Cell(NamedTuple):
    text: str
    line: int


class Misread(Exception):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line
        self.reason = reason


def is_number(text: str) -> bool:
    return any(_value(text, mark) is not None for mark in (_POINT, _COMMA))


def numbers(cells: list[Cell], separator: str, largest: float) -> list[float]:
    """Raises `Misread` at the first that is none, or if the decimal mark is in doubt."""
    readings = {mark: _as_far_as_readable(cells, mark) for mark in (_POINT, _COMMA)}
    with_point, with_comma = readings.values()
    values = max(with_point, with_comma, key=len)
    if len(values) < len(cells):
        raise _unreadable(cells[len(values)])
    if len(with_point) == len(with_comma) and with_point != with_comma:
        doubtful = next(
            cell for cell, a, b in zip(cells, with_point, with_comma, strict=True) if a != b
        )
        values = readings[_implied_mark(doubtful, separator)]
    for cell, value in zip(cells, values, strict=True):
        if not abs(value) <= largest:
            raise Misread(cell.line, f"{cell.text[:QUOTED_SHORT]} is beyond ±{largest:g}")
    return values


def _implied_mark(doubtful: Cell, separator: str) -> str:
    """Where a cell such as 1,250 or 1.250 could have either, and no other cell tells."""
    usual = _USUAL_PAIRS.get(separator)
    if usual and usual in doubtful.text:
        return usual
    whole = re.sub("[.,]", "", doubtful.text)
    raise Misread(
        doubtful.line,
        f"{doubtful.text} is ambiguous: its mark may part decimals or thousands. "
        f"Write {whole} without the mark, or give one number in the file another decimal",
    )


def _as_far_as_readable(cells: list[Cell], mark: str) -> list[float]:
    values = []
    for cell in cells:
        value = _value(cell.text, mark)
        if value is None:
            break
        values.append(value)
    return values


def _value(text: str, mark: str) -> float | None:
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
    """Without a currency, and with a plain minus in front for any way of writing one."""
    if as_text := _AS_TEXT.fullmatch(text):
        text = as_text[1] or as_text[2] or ""
    text = _CURRENCY.sub("", text.translate(MINUS_SIGNS), count=1).strip()
    if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
        return "-" + text[1:-1].strip()
    if text.endswith("-"):
        return "-" + text[:-1]
    return text


def _unreadable(cell: Cell) -> Misread:
    shown = repr(cell.text[:QUOTED_SHORT])
    if is_number(cell.text):
        reason = f"{shown} has another decimal mark than the numbers above. Use one throughout"
    elif _DATE.match(cell.text):
        reason = (
            f"{shown} is a date or a time. Write it as a number, in the equation's unit of time"
        )
    else:
        reason = f"{shown} is not a finite number. Correct it, or remove the row"
    return Misread(cell.line, reason)
