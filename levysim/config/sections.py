"""Reading the keys of one mapping, and collecting every mistake on the way.

A *reader* is a function from an `Element` to a value, which raises `InputError` with the reason if
there is none. A `Section` applies a reader to each of its keys. It adds each refusal to the
`Mistakes` and goes on, so that one message can list them all.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple, TypeVar

from levysim.config import keys
from levysim.config.document import QUOTED, UNDECODABLE, Element, plain
from levysim.errors import InputError, Key
from levysim.expressions.parser import (
    DATE,
    MINUS_SIGNS,
    NAME,
    NUMBER,
    ExpressionError,
    Parameters,
    Variables,
    names_in,
    parse,
)

MAX_NAME_LENGTH = 80  # characters, so that a name fits in tables and legends
NAME_RULE = "a name is a letter, then letters, digits or _. Rename it"

_MAX_REPORTED = 40  # mistakes, which is about a screenful
_QUOTED_KEY = 200  # characters of a dotted key, which may hold several names
_YES = ("true", "yes", "on")
_NO = ("false", "no", "off", "none")
_INFINITIES = ("inf", "infinity", "∞")
# Its parts are bounded, so that no text can ask for an integer of enormous length.
_DECIMAL = r"[-+]?[0-9]{1,40}(\.[0-9]{0,40})?([eE][-+]?[0-9]{1,2})?"
_POWER = r"\d+ ?(\^|\*\*) ?\d+"
_THOUSANDS_OR_DECIMAL = r"[1-9]\d{0,2}\.\d{3}"  # as 1.000

T = TypeVar("T")
Default = TypeVar("Default")
Reader = Callable[[Element], T]
Config = dict[str, Any]  # a stored config, or a section of it: JSON with the defaults filled in


class Parsed(NamedTuple):
    """A value, and its form in the stored config, which is text if a parameter could change it."""

    value: Any
    stored: Any


class Mistakes:
    """The mistakes found so far. They are reported in the order of their lines, each once."""

    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []
        # Keys that are absent only by a reported mistake. What depends on them is not checked.
        self.hidden_keys: set[str] = set()

    def __len__(self) -> int:
        return len(self._found)

    def add(self, element: Element, key: Key, reason: str) -> None:
        pieces = [element.location, ".".join(key)[:_QUOTED_KEY], reason]
        message = ": ".join(piece for piece in pieces if piece)
        printable = "".join(sign if sign.isprintable() or sign == "\n" else "?" for sign in message)
        self._found.append((element.line, printable))

    def as_error(self) -> InputError:
        by_line = sorted(self._found, key=lambda mistake: mistake[0])
        messages = list(dict.fromkeys(message for _, message in by_line))
        if len(messages) > _MAX_REPORTED:
            messages[_MAX_REPORTED:] = [f"... and {len(messages) - _MAX_REPORTED} more"]
        return InputError("\n".join(messages))


class Section:
    """The mapping at `key` in a config.

    Its keys are the `allowed` ones, in any letter case, or else names of the user's choice. `hints`
    explain unknown keys, by their `plain` form, in place of the general guess.
    """

    def __init__(
        self,
        element: Element,
        key: Key,
        allowed: Collection[str] | None,
        mistakes: Mistakes,
        hints: Mapping[str, keys.Hint] | None = None,
    ) -> None:
        self.element = element
        self.key = key
        self.mistakes = mistakes
        self.values: dict[str, Element] = {}
        self._names: dict[str, Element] = {}
        self._hints = hints or {}
        # Keys whose mistake is already reported, so that they are not also called missing.
        self._reported: set[str] = set()
        if element.entries is None and not element.is_empty:
            example = f", with the keys {', '.join(allowed)}" if allowed else ""
            mistakes.add(element, key, f"this must be a mapping of the form key: value{example}")
            self._reported.update(allowed or ())
        previous = None
        for name, value in element.entries or []:
            if previous and element.in_braces and _is_bare_word(name, value):
                self._refuse_split_value(previous, name)
            else:
                previous = self._add(name, value, allowed)
        for word in keys.MAY_BE_NULL if allowed else ():
            if word in self.values and self.values[word].is_empty:
                del self.values[word]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def required(self, name: str, reader: Reader[T], example: str = "its value") -> T | None:
        """Read a key that must be there. The result is None after a mistake."""
        if name not in self.values:
            self._refuse_missing(name, example)
        return self.optional(name, reader, None)

    def optional(self, name: str, reader: Reader[T], default: Default) -> T | Default:
        """Read a key that may be absent. The default also stands in after a mistake."""
        if name not in self.values:
            return default
        try:
            return reader(self.values[name])
        except InputError as error:
            self.refuse(name, str(error))
            return default

    def section(
        self, name: str, allowed: Collection[str] | None = None, *, required: str | None = None
    ) -> Section:
        """Return the mapping under a key. `required` is an example of it, if it must be there."""
        absent = Element(self.element.location, line=self.element.line)
        element = self.values.get(name, absent)
        section = Section(element, (*self.key, name), allowed, self.mistakes)
        is_emptied = all(value.is_removed for _, value in element.entries or [])
        if element.is_empty or (element.entries is not None and is_emptied):
            section._reported.update(allowed or ())
            if required:
                self._refuse_missing(name, required)
        return section

    def identifiers(self) -> list[str]:
        """Return the keys that can be names in an expression, and refuse the others."""
        names = []
        for name in self.values:
            if re.fullmatch(NAME, name):
                names.append(name)
            else:
                self.refuse(name, NAME_RULE)
        return names

    def check_label(self, name: str, owner: str) -> None:
        """Refuse the name of a method or a quantity that cannot head a column."""
        if UNDECODABLE in name:
            self.refuse(name, "this is not UTF-8 text. Save the file as UTF-8")
        elif not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
            self.refuse(name, f"a {owner}'s name is one line of 1 to {MAX_NAME_LENGTH} characters")

    def exceeds(self, name: str, count: int, limit: int, what: str) -> bool:
        """Refuse a key that holds too many of `what`, a plural, and return whether it does."""
        if count > limit:
            self.refuse(name, f"there are {count:,}, and the limit is {limit:,} {what}")
        return count > limit

    def refuse(self, name: str, reason: str) -> None:
        self.mistakes.add(self._names.get(name, self.element), (*self.key, name), reason)

    def _refuse_missing(self, name: str, example: str) -> None:
        if name not in self._reported:
            self.refuse(name, f"this is missing. Add {name}: {example}")

    def _add(self, name: Element, value: Element, allowed: Collection[str] | None) -> str | None:
        """Take in one entry. Return its key in the proper spelling, or None if it is left out."""
        word = name.text or ""
        if allowed is not None:
            spellings = keys.spellings(allowed)
            if name.word not in spellings:
                self._refuse_unknown(name, value, allowed)
                return None
            word = spellings[name.word]
        if value.is_removed:
            return None
        if word in self.values:
            first_line = self._names[word].line
            where = f" (first on line {first_line})" if first_line else ""
            self.mistakes.add(name, (*self.key, word), f"duplicate key{where}. Keep one of them")
            return None
        self.values[word] = value
        self._names[word] = name
        return word

    def _refuse_unknown(self, name: Element, value: Element, allowed: Collection[str]) -> None:
        if value.is_removed and name.word in self._hints:  # as a key of a measure's former type
            return
        shown = (name.text or "")[:QUOTED]
        word = plain(shown)
        reason, meant = self._hints.get(word) or keys.hint_for(word, self.key, allowed)
        if meant:
            self._reported.add(meant)
        is_misplaced = keys.sections_of(word, self.key)
        self.mistakes.hidden_keys.add(word if is_misplaced else meant or word)
        self.mistakes.add(name, (*self.key, shown), reason)

    def _refuse_split_value(self, key: str, rest: Element) -> None:
        """Refuse a value in braces that YAML has ended at a comma, taking the rest for a key."""
        value = self.values.pop(key, None)
        if value is None:  # it was refused at an earlier comma
            return
        self._reported.add(key)
        self.mistakes.hidden_keys.add(key)
        joined = f"{value.text or '...'},{rest.text}"[:QUOTED]
        remedy = _comma_remedy(joined) or f'Put the whole value in quotes, as {key}: "{joined}"'
        self.mistakes.add(rest, (*self.key, key), f"the comma in {joined} ends the value. {remedy}")


def text(element: Element) -> str:
    """Read a single value as it was written."""
    if element.text is None:
        raise InputError("this has no value" if element.is_empty else "this must be a single value")
    if UNDECODABLE in element.text:
        raise InputError("this is not UTF-8 text. Save the file as UTF-8")
    without_spaces = "".join(element.text.split())
    if any(unicodedata.category(sign) in ("Cc", "Cs") for sign in without_spaces):
        raise InputError("this holds a control character. Remove it")
    return element.text


def one_line(element: Element) -> str:
    """Read a text with single spaces, as the stored config holds it."""
    return " ".join(text(element).split())


def keyword(*choices: str) -> Reader[str]:
    """Return a reader of one of these words."""

    def read(element: Element) -> str:
        word = text(element)
        if plain(word) in choices:
            return plain(word)
        meant = keys.nearest(word[:QUOTED], choices)
        hint = f"Did you mean {meant!r}?" if meant else f"Write one of {', '.join(choices)}"
        raise InputError(f"unknown value {word[:QUOTED]!r}. {hint}")

    return read


def yes_or_no(element: Element) -> bool:
    word = plain(text(element))
    if word not in (*_YES, *_NO):
        raise InputError(f"unknown value {text(element)[:QUOTED]!r}. Write true or false")
    return word in _YES


def real_number(
    element: Element, parameters: Parameters | None = None, *, infinite: bool = False
) -> float:
    """Read a number, or an expression of numbers and `parameters`, such as 1/128."""
    word = _literal(element)
    unsigned = word.lstrip("+-")
    special = "" if unsigned in (parameters or {}) else unsigned.lower().lstrip(".")
    if special in _INFINITIES and infinite:
        return -math.inf if word.startswith("-") else math.inf
    if special in (*_INFINITIES, "nan"):
        raise InputError(f"{word} is not allowed. Write a finite number")
    if _underflows(word):
        raise InputError(f"{word[:QUOTED]} is below the smallest number, 1e-308")
    try:
        return parse(word, (), parameters).constant or 0.0
    except ExpressionError as error:
        if re.fullmatch(r"[\d .]+", word) and not DATE.search(word):
            raise InputError(
                f"{word[:QUOTED]} is not a number. In a list, write commas: [2, 4]"
            ) from None
        raise InputError(f"this must be a number: {error}") from None


def integer(element: Element) -> int:
    """Read a whole number, which may be written as 1e3 or 2^10."""
    word = _literal(element)
    if re.fullmatch(_THOUSANDS_OR_DECIMAL, word):
        raise InputError(f"{word} is ambiguous. Write the whole number without a point")
    if re.fullmatch(_DECIMAL, word):
        value: Decimal | float = Decimal(word)  # exact, where a float would round a long seed
    elif re.fullmatch(_POWER, word):
        value = real_number(element)
    else:
        shown = word[:QUOTED]
        raise InputError(f"{shown!r} is not a whole number within the limits. Write one, as 10")
    if value != int(value):
        raise InputError(f"{word} is not a whole number")
    return int(value)


def within(reader: Reader[T], allows: Callable[[T], bool], rule: str) -> Reader[T]:
    """Make a reader refuse values out of range. `rule` goes on from "it", as "must be 1"."""

    def read(element: Element) -> T:
        value = reader(element)
        if not allows(value):
            raise InputError(f"{text(element)[:QUOTED]} is out of range: it {rule}")
        return value

    return read


def listed(reader: Reader[T]) -> Reader[list[T]]:
    """Return a reader of a list, or of one value in place of it."""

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


def number(
    parameters: Parameters,
    allows: Callable[[float], bool] = lambda _: True,
    rule: str = "",
    *,
    infinite: bool = False,
) -> Reader[Parsed]:
    """Return a reader of a number that may depend on `parameters`. `rule` is as in `within`."""
    real = within(partial(real_number, parameters=parameters, infinite=infinite), allows, rule)

    def read(element: Element) -> Parsed:
        value = real(element)
        formula = one_line(element)
        return Parsed(value, value if names_in(formula).isdisjoint(parameters) else formula)

    return read


def expression(variables: Variables, parameters: Parameters) -> Reader[Parsed]:
    """Return a reader whose values are `Expression`s of these variables."""
    return lambda element: Parsed(parse(text(element), variables, parameters), one_line(element))


def interval(parameters: Parameters, example: str) -> Reader[Parsed]:
    """Return a reader of [low, high], where an end may be infinite."""
    rule = f"write [low, high] with low below high, as {example}"

    def read(element: Element) -> Parsed:
        items = element.items or []
        if len(items) != 2 or any(item.is_empty for item in items):
            raise InputError(rule)
        low, high = ends = [number(parameters, infinite=True)(item) for item in items]
        if not low.value < high.value:
            raise InputError(rule)
        # JSON has no infinity.
        stored = [end.stored if math.isfinite(end.value) else str(end.value) for end in ends]
        return Parsed((low.value, high.value), stored)

    return read


def _is_bare_word(name: Element, value: Element) -> bool:
    """Tell whether an entry is a word with no colon and no value, as the 5 in {eps: 0,5}."""
    if not name.text or ":" in name.text:
        return False
    return value.is_empty and not value.null_word


def _literal(element: Element) -> str:
    """Return a number's text with plain minus signs, and no underscores between its digits."""
    word = text(element).translate(MINUS_SIGNS)
    if remedy := _comma_remedy(word):
        raise InputError(f"{word} is not a number. {remedy}")
    return re.sub(r"(?<![\w.])[\d.][\d._]*\d", lambda digits: digits[0].replace("_", ""), word)


def _comma_remedy(word: str) -> str | None:
    """Say how to write a number that has commas between its thousands, or a decimal comma."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", word):
        return f"Write {word.replace(',', '')} without commas, or a decimal with a point"
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", word):
        return f"Write decimals with a point, as {word.replace(',', '.')}"
    return None


def _underflows(word: str) -> bool:
    """Tell whether a number has a digit other than 0, and yet is 0 as a float."""
    if not re.fullmatch(NUMBER, word):
        return False
    mantissa = word.lower().partition("e")[0]
    return float(word) == 0 and bool(mantissa.strip("0."))
