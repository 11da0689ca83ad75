"""Reading the keys of one mapping, and collecting every mistake on the way.

A `Section` applies the readers of `fields` to its keys. It adds each refusal to the `Mistakes` and
goes on, so that one message can list them all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from levysim.config import hints
from levysim.config.document import QUOTED, QUOTED_LONG, Element, plain
from levysim.config.fields import text
from levysim.errors import InputError, Key

T = TypeVar("T")
MAX_REPORTED = 40  # mistakes: about a screenful
MAX_NAME_LENGTH = 80  # of a method or a quantity, which must fit in tables and legends
_QUOTED_KEY = 200  # characters


class Mistakes:
    """Those found so far. They are told in the order of their lines, each once."""

    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []
        self.strays: set[str] = set()  # keys that a mistake hides, in their proper spelling

    def __len__(self) -> int:
        return len(self._found)

    def has_strayed(self, *keys: str) -> bool:
        """Whether one of these keys is absent only by a mistake that is told already."""
        return not self.strays.isdisjoint(keys)

    def add(self, element: Element, key: Key, reason: str) -> None:
        pieces = [element.place, ".".join(key)[:_QUOTED_KEY], reason]
        message = ": ".join(piece for piece in pieces if piece)
        printable = "".join(sign if sign.isprintable() or sign == "\n" else "?" for sign in message)
        self._found.append((element.line, printable))

    def as_error(self) -> InputError:
        by_line = sorted(self._found, key=lambda mistake: mistake[0])
        messages = list(dict.fromkeys(message for _, message in by_line))
        if len(messages) > MAX_REPORTED:
            messages[MAX_REPORTED:] = [f"... and {len(messages) - MAX_REPORTED} more"]
        return InputError("\n".join(messages))

    def raise_any(self) -> None:
        if self._found:
            raise self.as_error()


class Section:
    """A mapping of the config. With `allowed`, its keys are those, in any letter case."""

    def __init__(
        self,
        element: Element,
        key: Key,
        allowed: Sequence[str] | None,
        mistakes: Mistakes,
        suggested: Sequence[str] = (),
    ) -> None:
        """For an unknown key, hints name only the `suggested` ones, if there are any."""
        self._suggested = suggested
        self.element = element
        self.key = key
        self.mistakes = mistakes
        self.values: dict[str, Element] = {}
        self._names: dict[str, Element] = {}
        # Keys whose mistake is already reported, so that they are not also called missing.
        self._excused: set[str] = set()
        if element.entries is None and not element.is_empty:
            example = f", with the keys {', '.join(allowed)}" if allowed else ""
            mistakes.add(element, key, f"this must be a mapping of the form key: value{example}")
            self._excused.update(allowed or ())
        previous = None
        for name, value in element.entries or []:
            if previous and element.in_braces and _is_bare_word(name, value):
                self._refuse_split_value(previous, name)
            else:
                previous = self._add(name, value, allowed)

    def _add(self, name: Element, value: Element, allowed: Sequence[str] | None) -> str | None:
        """Returns the key in its proper spelling, or None if it is refused."""
        word = name.text or ""
        if allowed is not None:
            spellings = _spellings(allowed)
            if plain(word) not in spellings:
                self._refuse_unknown(name, allowed)
                return None
            word = spellings[plain(word)]
        if word in self.values:
            first_line = self._names[word].line
            where = f" (first on line {first_line})" if first_line else ""
            self.mistakes.add(name, (*self.key, word), f"duplicate key{where}. Keep one of them")
            return None
        self.values[word] = value
        self._names[word] = name
        return word

    def _refuse_unknown(self, name: Element, allowed: Sequence[str]) -> None:
        word = (name.text or "")[:QUOTED]
        spellings = _spellings(self._suggested or allowed)
        meant = hints.meant_key(plain(word), spellings)
        homes = hints.homes(plain(word), self.key)
        if ":" in word:
            remedy = "Put a space after the colon"
        elif homes:
            remedy = f"It belongs under {' or '.join(homes)}: check its indentation"
        elif meant:
            remedy = f"Did you mean {spellings[meant]!r}?"
        else:
            remedy = f"The keys here are {', '.join(spellings.values())}"
        if meant:
            self.excuse(spellings[meant])
        self.mistakes.strays.add(meant if meant and not homes else plain(word))
        self.mistakes.add(name, (*self.key, word), f"unknown key. {remedy}")

    def _refuse_split_value(self, key: str, rest: Element) -> None:
        """Inside braces, YAML ends a value at a comma and takes what follows for a key."""
        value = self.values.pop(key, None)
        if value is None:  # it was refused at an earlier comma
            return
        self.excuse(key)
        self.mistakes.strays.add(key)
        joined = f"{value.text or '...'},{rest.text}"[:QUOTED_LONG]
        quoting = f'Put the whole value in quotes, as {key}: "{joined}"'
        remedy = hints.comma_remedy(joined) or quoting
        self.mistakes.add(rest, (*self.key, key), f"the comma in {joined} ends the value. {remedy}")

    def excuse(self, name: str) -> None:
        """This key's mistake is told under another name, so it is not to be called missing."""
        self._excused.add(name)

    def drop_if_empty(self, *names: str) -> None:
        """For keys where no value means the same as no key."""
        for name in names:
            if name in self.values and self.values[name].is_empty:
                del self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def refuse(self, name: str, reason: str) -> None:
        self.mistakes.add(self._names.get(name, self.element), (*self.key, name), reason)

    def check_name(self, name: str, owner: str) -> None:
        """For a key that is a name of the user's choice."""
        try:
            length = len(text(Element(place="", text=name)))
        except InputError as error:
            self.refuse(name, str(error))
            return
        if not (0 < length <= MAX_NAME_LENGTH and name.isprintable()):
            self.refuse(name, f"a {owner}'s name is one line of 1 to {MAX_NAME_LENGTH} characters")

    def section(
        self, name: str, allowed: Sequence[str] | None, *, required: str | None = None
    ) -> Section:
        """The mapping under `name`. `required` is an example of it, if it must be there."""
        absent = Element(self.element.place, line=self.element.line)
        element = self.values.get(name, absent)
        section = Section(element, (*self.key, name), allowed, self.mistakes)
        if element.is_empty or element.entries == []:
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


def _spellings(keys: Iterable[str]) -> dict[str, str]:
    """Each key by its `plain` form."""
    return {plain(key): key for key in keys}


def _is_bare_word(name: Element, value: Element) -> bool:
    """Whether an entry is a word with no colon and no value, as the 5 in {eps: 0,5}."""
    if not name.text or ":" in name.text:
        return False
    return value.is_empty and not value.null_word
