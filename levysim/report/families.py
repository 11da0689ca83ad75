"""How quantities are named, chosen and laid out, where a family has too many members to list."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from levysim.functionals.families import Member, members_in
from levysim.report.document import TextTable, pivot_table

T = TypeVar("T")

_MOST_ROWS = 21  # of a short table, so that 20 strikes or 21 dates are all there
_ROWS_OF_A_PART = 11  # if there are more: every tenth of a range
_MOST_COLUMNS = 4  # of numbers with their errors, in 80 characters
_REPRESENTATIVES = 3  # of a family: its first, middle and last member


def by_key(config: Mapping[str, Any]) -> dict[str, list[Member]]:
    """Return the members of each entry of `quantities`."""
    groups: dict[str, list[Member]] = {}
    for member in members_in(config):
        groups.setdefault(member.key, []).append(member)
    return groups


def families(config: Mapping[str, Any]) -> dict[str, list[Member]]:
    """Return the members of each quantity that has the key `for`."""
    return {key: members for key, members in by_key(config).items() if members[0].family}


def singles(config: Mapping[str, Any]) -> list[Member]:
    """Return the quantities that are in no family."""
    return [member for member in members_in(config) if not member.family]


def representatives(config: Mapping[str, Any], each: int = _REPRESENTATIVES) -> list[Member]:
    """Return the single quantities, and a few evenly spread members of `each` family."""
    return [member for members in by_key(config).values() for member in spread(members, each)]


def spread(items: Sequence[T], most: int) -> list[T]:
    """Return at most so many items, evenly spread from the first to the last."""
    positions = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[position] for position in positions]


def part(shown: int, total: int, things: str = "quantities") -> str:
    """Say, to end a caption, that only some are shown."""
    return f", {shown} of {total} {things}" if shown < total else ""


def title(member: Member, name: str = "") -> str:
    """Write the member's name, or this other one, and mark a derivative as "vega (d/dv0)"."""
    return (name or member.name) + (f" (d/d{member.derivative})" if member.derivative else "")


def labels(member: Member) -> dict[str, str]:
    """Return the value of each name under `for`, as the member's name writes it."""
    inside = member.name.removeprefix(f"{member.key}[").removesuffix("]")
    return dict(pair.split("=") for pair in inside.split(",")) if member.indices else {}


def longest_axis(members: Sequence[Member]) -> str:
    """Return the first of the names under `for` that have the most values."""
    return max(labels(members[0]), key=lambda name: len({labels(each)[name] for each in members}))


def some_rows(rows: Sequence[T], is_short: bool) -> list[T]:
    """Return the rows that a family's table has."""
    return spread(rows, _ROWS_OF_A_PART) if is_short and len(rows) > _MOST_ROWS else list(rows)


def table(
    caption: str, members: Sequence[Member], texts: Mapping[str, str], is_short: bool
) -> TextTable:
    """Lay out the text of each member. Of several names, the one with fewest values is across."""
    by_name = {member.name: labels(member) for member in members}
    names = list(labels(members[0]))
    across = ""
    if len(names) > 1:
        across = min(reversed(names), key=lambda name: len({of[name] for of in by_name.values()}))
        names.remove(across)
    places = {
        name: (tuple(of[key] for key in names), f"{across} = {of[across]}" if across else "value")
        for name, of in by_name.items()
    }
    rows = some_rows(_distinct(row for row, _ in places.values()), is_short)
    columns = _distinct(column for _, column in places.values())
    columns = spread(columns, _MOST_COLUMNS) if is_short else columns
    cells = [
        (row, column, texts[name])
        for name, (row, column) in places.items()
        if row in rows and column in columns
    ]
    return pivot_table(caption + part(len(cells), len(members), "members"), names, cells)


def _distinct(items: Iterable[T]) -> list[T]:
    return list(dict.fromkeys(items))
