"""Ranges: `{from, to, count}` in place of a list of evenly spaced numbers, ends included."""

from collections.abc import Callable
from typing import TypeVar

from levysim.config import keys
from levysim.config.document import QUOTED, Element
from levysim.config.sections import Parsed, Reader, integer, listed
from levysim.errors import InputError
from levysim.functionals.families import evenly_spaced

_FORM = "A range is written as {from: 0, to: 1, count: 11}"

T = TypeVar("T")


def is_a_range(element: Element) -> bool:
    """Tell whether a mapping is meant as a range, though it may have mistakes."""
    return bool(element.under(*keys.RANGE))


def list_or_range(number: Reader[Parsed], most: int) -> Reader[Parsed]:
    """Return a reader of a list of numbers, or of a range of at most so many.

    The value is a list of floats in either case. A range is stored as one, since its ends may hold
    parameters. `number` reads the ends, so the values that it allows must form an interval.
    """

    def read(element: Element) -> Parsed:
        if element.entries is None:
            numbers = listed(number)(element)
            return Parsed([each.value for each in numbers], [each.stored for each in numbers])
        _refuse_other_keys(element)
        first, last = _part(element, "from", number), _part(element, "to", number)
        count = _part(element, "count", integer)
        if not 2 <= count <= most:
            raise InputError(f"count is {count:,}, and must be from 2 to the limit of {most:,}")
        values = evenly_spaced(first.value, last.value, count)
        if len(set(values)) < count:
            raise InputError(f"from and to must differ, by enough for {count:,} different numbers")
        return Parsed(values, {"from": first.stored, "to": last.stored, "count": count})

    return read


def _refuse_other_keys(element: Element) -> None:
    for key, _ in element.entries or []:
        if key.word not in keys.RANGE:
            raise InputError(f"unknown key {(key.text or '')[:QUOTED]!r}. {_FORM}")


def _part(element: Element, key: str, reader: Callable[[Element], T]) -> T:
    found = [value for value in element.under(key) if not value.is_removed]
    if len(found) != 1:
        raise InputError(f"{key} {'stands twice' if found else 'is missing'}. {_FORM}")
    try:
        return reader(found[0])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
