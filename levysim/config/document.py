"""Files, `--set` options and Python mappings as one kind of tree, whose leaves are text.

A leaf has no type of its own. It is read later as what its key expects.
"""

from __future__ import annotations

import copy
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from levysim.errors import InputError, Key
from levysim.expressions.parser import MINUS_SIGNS

# These are far above any real config. They stop aliases of aliases from using up the memory.
MAX_ELEMENTS = 5_000  # counted with aliases expanded
_MAX_NESTING = 20
# The lists of tables do not count as elements, and have limits of their own.
COLUMNS = ("at", "values")  # the keys of those lists
MAX_POINTS = 100_000  # of one table
MAX_POINTS_IN_ALL = 1_000_000  # since every stored config holds them
LARGEST_IN_A_TABLE = 1e300  # so that the difference of two numbers is a float

UNDECODABLE = "\ufffd"  # stands for bytes of a legacy code page, which only a comment may hold
QUOTED = 80  # characters of the input that a message quotes, which is about a line


@dataclass(slots=True)
class Element:
    """A node of the tree, which is a text, a list, a mapping or empty."""

    location: str  # where it was written, as "study.yaml:3"
    text: str | None = None
    items: list[Element] | None = None
    entries: list[Entry] | None = None
    line: int = 0
    in_braces: bool = field(default=False, repr=False)
    null_word: str = field(default="", repr=False)  # as null or ~, if it is not just left empty
    is_removed: bool = field(default=False, repr=False)  # by --set KEY=null
    function: Callable[..., Any] | None = None  # from Python, until `tracing` makes it text
    # Only the root has these. The points of a sweep share the cache, so each table is read once.
    folder: Path = field(default=Path(), repr=False)  # from which the paths of files count
    table_cache: dict[Any, Any] | None = field(default=None, repr=False)

    def __deepcopy__(self, _: Any) -> Element:
        """Share the texts in a list. No edit changes one, and a table may have 200,000."""
        items = self.items and [item if item.text else copy.deepcopy(item) for item in self.items]
        return replace(self, items=copy.copy(items), entries=copy.deepcopy(self.entries))

    @property
    def word(self) -> str:
        """The text in its `plain` form, or "" if there is none."""
        return plain(self.text or "")

    @property
    def is_empty(self) -> bool:
        has_a_value = self.text is not None or self.function is not None
        return not has_a_value and self.items is None and self.entries is None

    def under(self, *words: str) -> list[Element]:
        """Return the values of the keys whose `plain` form is one of these words."""
        return [value for key, value in self.entries or [] if key.word in words]

    def walk(self, key: Key = ()) -> Iterator[tuple[Key, Element]]:
        """Yield it and all inside it, with their keys. The many texts in lists are left out."""
        yield key, self
        for name, value in self.entries or []:
            yield from value.walk((*key, name.text or ""))
        for index, item in enumerate(self.items or []):
            if item.text is None:
                yield from item.walk((*key, str(index)))


Entry = tuple[Element, Element]  # a key and its value


def from_python(value: Any, location: str, depth: int = 0) -> Element:
    """Return the tree of a Python value, with each number as the text that gives it back."""
    if isinstance(value, float):  # first, since a table has so many
        return Element(location, str(value))
    check_size(location, depth)
    if value is None:
        return Element(location, null_word="~")  # so that it is not taken for a word after a comma
    if isinstance(value, Mapping):
        entries = [
            (Element(location, str(key)), from_python(child, location, depth + 1))
            for key, child in value.items()
        ]
        return Element(location, entries=entries)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return from_python(value[()], location, depth + 1)
    if callable(value):
        return Element(location, function=value)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | numbers.Number):
        return Element(location, items=[from_python(child, location, depth + 1) for child in value])
    return Element(location, str(value).strip())


def to_python(element: Element) -> Any:
    """Return the tree as dictionaries, lists, strings and None."""
    if element.entries is not None:
        return {key.text: to_python(value) for key, value in element.entries}
    if element.items is not None:
        return [to_python(child) for child in element.items]
    return element.text


def plain(word: str) -> str:
    """Return a key or keyword in lower case, with a hyphen for each dash, underscore or space."""
    return re.sub(r"[-_ ]", "-", word.translate(MINUS_SIGNS).lower())


def restore_names(root: Element, names: Collection[str]) -> None:
    """Where YAML took one of these names for its null, make it text again."""
    for _, element in root.walk():
        if element.null_word and element.null_word in names:
            element.text = element.null_word


def check_size(location: str, depth: int, count: int = 0) -> None:
    if depth > _MAX_NESTING or count > MAX_ELEMENTS:
        raise InputError(
            f"{location}: the config is past the limit of {_MAX_NESTING} levels or "
            f"{MAX_ELEMENTS:,} values, counted with its aliases written out"
        )
