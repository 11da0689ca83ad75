"""Files, `--set` options and Python mappings as one kind of tree, whose leaves are text.

Each leaf is read later as what its key expects.
"""

from __future__ import annotations

import copy
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from levysim.errors import InputError
from levysim.model.expressions.tokens import MINUS_SIGNS

# Far above any real config. They stop aliases of aliases from using up the memory or the stack.
MAX_ELEMENTS = 5_000  # counted with aliases expanded
MAX_NESTING = 20

# How many characters of the input a message quotes: enough to find the place, in about a line.
QUOTED_SHORT = 40
QUOTED = 60
QUOTED_LONG = 80


@dataclass
class Element:
    """Text, a list, a mapping or nothing. `place` is where it was written, as "study.yaml:3"."""

    place: str
    text: str | None = None
    items: list[Element] | None = None
    entries: list[Entry] | None = None
    line: int = 0
    in_braces: bool = field(default=False, repr=False)
    null_word: str = field(default="", repr=False)  # as null or ~, if it is not just left empty
    folder: Path = field(default=Path(), repr=False)  # of a whole config: where its files are
    function: Callable[..., Any] | None = None  # from Python, until `tracing` makes it text

    def __deepcopy__(self, _: Any) -> Element:
        """Texts in a list are shared. No edit changes one, and a table may have 200,000."""
        items = self.items and [item if item.text else copy.deepcopy(item) for item in self.items]
        return replace(self, items=copy.copy(items), entries=copy.deepcopy(self.entries))

    @property
    def word(self) -> str:
        """Its text as a key or keyword: see `plain`. Empty if it has none."""
        return plain(self.text or "")

    @property
    def is_empty(self) -> bool:
        has_a_value = self.text is not None or self.function is not None
        return not has_a_value and self.items is None and self.entries is None


Entry = tuple[Element, Element]  # a key and its value


def check_size(place: str, depth: int, count: int) -> None:
    if depth > MAX_NESTING or count > MAX_ELEMENTS:
        raise InputError(
            f"{place}: the config is past the limit of {MAX_NESTING} levels or {MAX_ELEMENTS:,} "
            "values, counted with its aliases written out"
        )


def restore_names(element: Element, names: Collection[str]) -> None:
    """Where YAML took one of these names for its null, make it text again."""
    if element.null_word and element.null_word in names:
        element.text = element.null_word
    for child in element.items or [value for _, value in element.entries or []]:
        restore_names(child, names)


def to_python(element: Element) -> Any:
    if element.entries is not None:
        return {key.text: to_python(value) for key, value in element.entries}
    if element.items is not None:
        return [to_python(child) for child in element.items]
    return element.text


def from_python(value: Any, place: str, depth: int = 0) -> Element:
    if isinstance(value, float):  # first, since a table has so many
        return Element(place, str(value))
    check_size(place, depth, count=0)
    if value is None:
        return Element(place, null_word="~")  # so that it is not taken for a word after a comma
    if isinstance(value, Mapping):
        entries = [
            (Element(place, str(key)), from_python(child, place, depth + 1))
            for key, child in value.items()
        ]
        return Element(place, entries=entries)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return from_python(value[()], place, depth + 1)
    if callable(value):
        return Element(place, function=value)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | numbers.Number):
        return Element(place, items=[from_python(child, place, depth + 1) for child in value])
    return Element(place, str(value).strip())


def plain(word: str) -> str:
    """A key or keyword, whatever its letter case and its dashes or underscores."""
    return re.sub(r"[-_ ]", "-", word.translate(MINUS_SIGNS).lower())
