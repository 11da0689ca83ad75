"""Reading typed values from the tree.

A *reader* is a function from an `Element` to a value, which raises `InputError` with the reason if
there is none.
"""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import TypeVar

from levysim.config import hints
from levysim.config.document import QUOTED, QUOTED_SHORT, Element, plain
from levysim.config.tidying import UNDECODABLE
from levysim.errors import InputError
from levysim.model.expressions.cursor import ExpressionError
from levysim.model.expressions.parser import Parameters, parse
from levysim.model.expressions.tokens import MINUS_SIGNS, NUMBER

T = TypeVar("T")

_YES, _NO = ("true", "yes", "on"), ("false", "no", "off", "none")
_INFINITIES = ("inf", "infinity", "∞")
# Its parts are bounded, so that no text can ask for an integer of enormous length.
_DECIMAL = r"[-+]?[0-9]{1,40}(\.[0-9]{0,40})?([eE][-+]?[0-9]{1,2})?"
_POWER = r"\d+ ?(\^|\*\*) ?\d+"
_THOUSANDS_OR_DECIMAL = r"[1-9]\d{0,2}\.\d{3}"  # as 1.000


def text(element: Element) -> str:
    if element.text is None:
        raise InputError("this has no value" if element.is_empty else "this must be a single value")
    if UNDECODABLE in element.text:
        raise InputError("this is not UTF-8 text. Save the file as UTF-8")
    without_spaces = "".join(element.text.split())
    if any(unicodedata.category(sign) in ("Cc", "Cs") for sign in without_spaces):
        raise InputError("this holds a control character. Remove it")
    return element.text


def one_line(element: Element) -> str:
    """Its text with single spaces, as the stored config holds it."""
    return " ".join(text(element).split())


def keyword(choices: Iterable[str]) -> Callable[[Element], str]:
    """A reader of one of these words."""

    def read(element: Element) -> str:
        word = plain(text(element))
        if word in choices:
            return word
        near = difflib.get_close_matches(word[:QUOTED], list(choices), 1)
        hint = f"Did you mean {near[0]!r}?" if near else f"Write one of {', '.join(choices)}"
        raise InputError(f"unknown value {text(element)[:QUOTED]!r}. {hint}")

    return read


def yes_or_no(element: Element) -> bool:
    word = plain(text(element))
    if word not in (*_YES, *_NO):
        raise InputError(f"unknown value {text(element)[:QUOTED]!r}. Write true or false")
    return word in _YES


def _literal(element: Element) -> str:
    """A number's text, with plain minus signs, and no underscores between its digits."""
    word = text(element).translate(MINUS_SIGNS)
    if remedy := hints.comma_remedy(word):
        raise InputError(f"{word} is not a number. {remedy}")
    return re.sub(r"(?<![\w.])[\d.][\d._]*\d", lambda digits: digits[0].replace("_", ""), word)


def real(
    element: Element, parameters: Parameters | None = None, *, infinite: bool = False
) -> float:
    """A number, or an expression of numbers and `parameters`, such as 1/128."""
    word = _literal(element)
    unsigned = word.lstrip("+-")
    special = "" if unsigned in (parameters or {}) else unsigned.lower().lstrip(".")
    if special in _INFINITIES and infinite:
        return -math.inf if word.startswith("-") else math.inf
    if special in (*_INFINITIES, "nan"):
        raise InputError(f"{word} is not allowed. Write a finite number")
    if _underflows(word):
        raise InputError(f"{word[:QUOTED_SHORT]} is below the smallest number, 1e-308")
    try:
        return parse(word, (), parameters).constant or 0.0
    except ExpressionError as error:
        if re.fullmatch(r"[\d .]+", word):
            raise InputError(
                f"{word[:QUOTED]} is not a number. In a list, write commas: [2, 4]"
            ) from None
        raise InputError(f"this must be a number: {error}") from None


def _underflows(word: str) -> bool:
    """Whether it is a number with a digit other than 0, and yet is 0 as a float."""
    if not re.fullmatch(NUMBER, word):
        return False
    mantissa = word.lower().partition("e")[0]
    return float(word) == 0 and bool(mantissa.strip("0."))


def integer(element: Element) -> int:
    word = _literal(element)
    if re.fullmatch(_THOUSANDS_OR_DECIMAL, word):
        raise InputError(f"{word} is ambiguous. Write the whole number without a point")
    if re.fullmatch(_DECIMAL, word):
        value: Decimal | float = Decimal(word)  # exact, where a float would round a long seed
    elif re.fullmatch(_POWER, word):
        value = real(element)
    else:
        shown = word[:QUOTED]
        raise InputError(f"{shown!r} is not a whole number within the limits. Write one, as 10")
    if value != int(value):
        raise InputError(f"{word} is not a whole number")
    return int(value)


def within(
    reader: Callable[[Element], T], allows: Callable[[T], bool], rule: str
) -> Callable[[Element], T]:
    """A reader that also refuses values out of range. `rule` goes on from "it", as "must be 1"."""

    def read(element: Element) -> T:
        value = reader(element)
        if not allows(value):
            shown = (element.text or "this")[:QUOTED_SHORT]
            raise InputError(f"{shown} is out of range: it {rule}")
        return value

    return read


def listed(reader: Callable[[Element], T]) -> Callable[[Element], list[T]]:
    """A reader of a list, or of one value in place of it."""

    def read(element: Element) -> list[T]:
        if element.items == []:
            raise InputError("the list is empty. Give at least one value")
        if element.text and "," in element.text:
            shown = element.text[:QUOTED]
            raise InputError(
                f"put a list in brackets, as [{shown}], and write decimals with a point"
            )
        return [reader(child) for child in element.items or [element]]

    return read
