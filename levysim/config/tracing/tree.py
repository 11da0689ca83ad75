"""Putting text in place of each Python function in a config's tree."""

from collections.abc import Iterator

from levysim.config.document import Element, plain
from levysim.config.edits import SWEEP
from levysim.config.sections import Mistakes
from levysim.config.tracing.functions import Names, traced
from levysim.errors import InputError, Key


def trace_functions(root: Element) -> None:
    """After all overrides, which may name new states, and before a sweep labels its points."""
    elements = list(_elements(root, ()))
    keys = [key for key, _ in elements]
    names = Names(
        states=_names_under("states", keys) or ("x",),
        parameters=_names_under("parameters", keys),
        tables=_names_under("tables", keys),
    )
    mistakes = Mistakes()
    cause = None
    for key, element in elements:
        if element.function is None:
            continue
        try:
            element.text = traced(element.function, names)
        except InputError as error:
            mistakes.add(element, key, str(error))
            cause = cause or error.__cause__
        element.function = None
    if mistakes:
        raise mistakes.as_error() from cause  # which shows the line of the user's that raised


def _elements(element: Element, key: Key) -> Iterator[tuple[Key, Element]]:
    yield key, element
    for name, value in element.entries or []:
        yield from _elements(value, (*key, name.text or ""))
    for place, item in enumerate(element.items or []):
        if item.text is None:  # a table has so many numbers
            yield from _elements(item, (*key, str(place)))


def _names_under(section: str, keys: list[Key]) -> tuple[str, ...]:
    """Those in this section of `sde`, or that a sweep puts there."""
    names = []
    for key in keys:
        words = [word for word in ".".join(key).split(".") if not word.isdecimal()]
        if words and plain(words[0]) == SWEEP:
            del words[0]
        if len(words) > 2 and list(map(plain, words[:2])) == ["sde", section]:
            names.append(words[2])
    return tuple(dict.fromkeys(names))
