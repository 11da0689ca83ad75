"""Reading typed values from the tree, and collecting every mistake on the way."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import TypeVar

from levysim.config.document import UNDECODABLE, Element, plain
from levysim.errors import InputError
from levysim.model.expressions.parser import MINUS_SIGNS, NUMBER, ExpressionError, parse

T = TypeVar("T")
Key = tuple[str, ...]
MAX_REPORTED = 40
MAX_NAME_LENGTH = 80
_HOMES = {
    "sde": "drift diffusion jump x0 t t0 compensate parameters",
    "measure": "type alpha radius lambda density support",
    "a method's name": "cutting eps h small-jumps coupling step",
    "grids": "benchmark coarse",
    "monte_carlo": "loops paths seed",
    "the top level": "times reference protocol error quantities tolerance sweep",
}
_NEAR = 0.72  # likeness of a mistyped key
_SYNONYMS = {
    word: key
    for key, words in {
        "t": "horizon end maturity tmax t-end",
        "t0": "start-time t-start",
        "x0": "start initial s0",
        "diffusion": "sigma volatility vol",
        "parameters": "params constants",
        "compensate": "compensated compensation",
        "sd": "std stdev",
        "mean": "mu",
        "rate": "intensity",
        "paths": "samples",
    }.items()
    for word in words.split()
}


class Mistakes:
    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []

    def __len__(self) -> int:
        return len(self._found)

    def add(self, node: Element, key: Key, reason: str) -> None:
        message = ": ".join(filter(None, [node.place, ".".join(key)[:200], reason]))
        printable = "".join(c if c.isprintable() or c == "\n" else "?" for c in message)
        self._found.append((node.line, printable))

    def raise_any(self) -> None:
        messages = list(dict.fromkeys(text for _, text in sorted(self._found, key=lambda m: m[0])))
        if len(messages) > MAX_REPORTED:
            messages[MAX_REPORTED:] = [f"... and {len(messages) - MAX_REPORTED} more"]
        if messages:
            raise InputError("\n".join(messages))


class Section:
    """A mapping of the config. With `allowed`, its keys are those, in any letter case."""

    def __init__(
        self,
        node: Element,
        key: Key,
        allowed: Sequence[str] | None,
        mistakes: Mistakes,
        suggested: Sequence[str] = (),
    ) -> None:
        """For an unknown key, hints name only the `suggested` ones, if there are any."""
        self._suggested = suggested
        self.node, self.key, self.mistakes = node, key, mistakes
        self.values: dict[str, Element] = {}
        self._names: dict[str, Element] = {}
        # Keys whose mistake is already reported, so that they are not also called missing.
        self._excused: set[str] = set()
        if node.entries is None and not node.is_empty:
            example = f", with the keys {', '.join(allowed)}" if allowed else ""
            mistakes.add(node, key, f"this must be a mapping of the form key: value{example}")
            self._excused.update(allowed or ())
        previous = None
        for name, value in node.entries or []:
            if (
                node.in_braces
                and value.is_empty
                and not value.is_null
                and previous
                and ":" not in (name.text or ":")
            ):
                self._refuse_split_value(previous, name)
            else:
                previous = self._add(name, value, allowed)

    def _add(self, name: Element, value: Element, allowed: Sequence[str] | None) -> str | None:
        text = name.text or ""
        if allowed is not None:
            spelled = {plain(key): key for key in allowed}
            if plain(text) not in spelled:
                self._refuse_unknown(name, spelled)
                return None
            text = spelled[plain(text)]
        if text in self.values:
            first = self._names[text].line
            where = f" (first on line {first})" if first else ""
            self.mistakes.add(name, (*self.key, text), f"duplicate key{where}. Keep one of them")
            return None
        self.values[text], self._names[text] = value, name
        return text

    def _refuse_unknown(self, name: Element, spelled: Mapping[str, str]) -> None:
        text = (name.text or "")[:60]
        spelled = {plain(key): key for key in self._suggested} or spelled
        near = difflib.get_close_matches(plain(text), spelled, 1, _NEAR)
        near = [_SYNONYMS[plain(text)]] if _SYNONYMS.get(plain(text)) in spelled else near
        remedy = f"The keys here are {', '.join(spelled.values())}"
        if ":" in text:
            remedy = "Put a space after the colon"
        elif homes := [
            home
            for home, keys in _HOMES.items()
            if plain(text) in keys.split() and home not in self.key
        ]:
            remedy = f"It belongs under {' or '.join(homes)}: check its indentation"
        elif near:
            remedy = f"Did you mean {spelled[near[0]]!r}?"
        self._excused.update(spelled[key] for key in near)
        self.mistakes.add(name, (*self.key, text), f"unknown key. {remedy}")

    def _refuse_split_value(self, key: str, rest: Element) -> None:
        """Inside braces, YAML ends a value at a comma and takes what follows for a key."""
        if (value := self.values.pop(key, None)) is None:
            return
        self._excused.add(key)
        joined = f"{value.text or '...'},{rest.text}"[:80]
        remedy = _comma_remedy(joined) or f'Put the whole value in quotes, as {key}: "{joined}"'
        self.mistakes.add(rest, (*self.key, key), f"the comma in {joined} ends the value. {remedy}")

    def drop_if_empty(self, *names: str) -> None:
        """For keys where no value means the same as no key."""
        self.values = {
            k: own for k, own in self.values.items() if k not in names or not own.is_empty
        }

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def refuse(self, name: str, reason: str) -> None:
        self.mistakes.add(self._names.get(name, self.node), (*self.key, name), reason)

    def check_name(self, name: str, owner: str) -> None:
        """For a key that is a name of the user's choice."""
        try:
            if not 0 < len(text(Element("", name))) <= MAX_NAME_LENGTH or not name.isprintable():
                raise InputError(
                    f"a {owner}'s name is one line of 1 to {MAX_NAME_LENGTH} characters"
                )
        except InputError as error:
            self.refuse(name, str(error))

    def section(
        self, name: str, allowed: Sequence[str] | None, *, required: str | None = None
    ) -> Section:
        """The mapping under `name`. `required` is an example of it, if it must be there."""
        node = self.values.get(name, Element(self.node.place, line=self.node.line))
        section = Section(node, (*self.key, name), allowed, self.mistakes)
        if node.is_empty or node.entries == []:
            section._excused.update(allowed or ())
            if required and name not in self._excused:
                self.refuse(name, f"this is missing. Add {name}: {required}")
        return section

    def read(
        self, name: str, reader: Callable[[Element], T], default: T | None = None, example: str = ""
    ) -> T | None:
        """The value under `name`, or None after a mistake. With no default it is required."""
        if name not in self.values:
            if default is None and name not in self._excused:
                self.refuse(name, f"this is missing. Add {name}: {example}")
            return default
        try:
            return reader(self.values[name])
        except InputError as error:
            self.refuse(name, str(error))
            return None


def _comma_remedy(text: str) -> str | None:
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return f"Write {text.replace(',', '')} without commas, or a decimal with a point"
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):
        return f"Write decimals with a point, as {text.replace(',', '.')}"
    return None


def text(node: Element) -> str:
    if node.text is None:
        raise InputError("this has no value" if node.is_empty else "this must be a single value")
    if UNDECODABLE in node.text:
        raise InputError("this is not UTF-8 text. Save the file as UTF-8")
    if any(unicodedata.category(c) in ("Cc", "Cs") for c in "".join(node.text.split())):
        raise InputError("this holds a control character. Remove it")
    return node.text


def keyword(choices: Iterable[str]) -> Callable[[Element], str]:
    def read(node: Element) -> str:
        word = plain(text(node))
        if word in choices:
            return word
        near = difflib.get_close_matches(word[:60], list(choices), 1)
        hint = f"Did you mean {near[0]!r}?" if near else f"Write one of {', '.join(choices)}"
        raise InputError(f"unknown value {text(node)[:60]!r}. {hint}")

    return read


def _literal(node: Element) -> str:
    word = text(node).translate(MINUS_SIGNS)
    if remedy := _comma_remedy(word):
        raise InputError(f"{word} is not a number. {remedy}")
    return re.sub(r"(?<![\w.])[\d.][\d._]*\d", lambda digits: digits[0].replace("_", ""), word)


def real(
    node: Element, parameters: Mapping[str, float] | None = None, *, infinite: bool = False
) -> float:
    """A number, or an expression of numbers and `parameters`, such as 1/128."""
    word = _literal(node)
    special = word.lower().lstrip("+-").lstrip(".")
    if special in ("inf", "infinity", "∞") and infinite:
        return -math.inf if word.startswith("-") else math.inf
    if special in ("inf", "infinity", "∞", "nan"):
        raise InputError(f"{word} is not allowed. Write a finite number")
    if re.fullmatch(NUMBER, word) and float(word) == 0 and word.lower().split("e")[0].strip("0."):
        raise InputError(f"{word[:40]} is below the smallest number, 1e-308")
    try:
        return parse(word, (), parameters).constant or 0.0
    except ExpressionError as error:
        if re.fullmatch(r"[\d .]+", word):
            raise InputError(
                f"{word[:60]} is not a number. In a list, write commas: [2, 4]"
            ) from None
        raise InputError(f"this must be a number: {error}") from None


def integer(node: Element) -> int:
    word = _literal(node)
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", word):
        raise InputError(f"{word} is ambiguous. Write the whole number without a point")
    if re.fullmatch(r"[-+]?[0-9]{1,40}(\.[0-9]{0,40})?([eE][-+]?[0-9]{1,2})?", word):
        value: Decimal | float = Decimal(word)  # exact, where a float would round a long seed
    elif re.fullmatch(r"\d+ ?(\^|\*\*) ?\d+", word):
        value = real(node)
    else:
        raise InputError(f"{word[:60]!r} is not a whole number within the limits. Write one, as 10")
    if value != int(value):
        raise InputError(f"{word} is not a whole number")
    return int(value)


def within(
    reader: Callable[[Element], T], allows: Callable[[T], bool], rule: str
) -> Callable[[Element], T]:
    def read(node: Element) -> T:
        value = reader(node)
        if not allows(value):
            raise InputError(f"{(node.text or 'this')[:40]} is out of range: it {rule}")
        return value

    return read


def listed(reader: Callable[[Element], T]) -> Callable[[Element], list[T]]:
    """A list, or one value in place of it."""

    def read(node: Element) -> list[T]:
        if node.items == []:
            raise InputError("the list is empty. Give at least one value")
        if node.text and "," in node.text:
            raise InputError(
                f"put a list in brackets, as [{node.text[:60]}], and write decimals with a point"
            )
        return [reader(item) for item in node.items or [node]]

    return read
