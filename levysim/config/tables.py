"""The key `sde.tables`: functions that are given by their values at points.

The stored config holds every table's numbers, and never the name of a file. A sweep over files must
keep those names as its labels, so there a file is *held*, as `file: {name: a.csv, at: [...],
values: [...]}`.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.config import fields
from levysim.config.document import Element, from_python, plain
from levysim.config.long_lists import COLUMNS
from levysim.config.sections import Section
from levysim.config.spreadsheets import read_two_columns
from levysim.config.state_names import mistake_in_name
from levysim.config.written import Parameters, Written, number
from levysim.errors import InputError
from levysim.files import expanded
from levysim.model.expressions.curves import Curve

MAX_POINTS = 100_000  # of one table
MAX_POINTS_IN_ALL = 1_000_000  # every stored config holds them
MAX_TABLES = 32
_LARGEST = 1e300  # so that the difference of two numbers is a float

_EXAMPLE = "{at: [0, 1, 3], values: [0.02, 0.03, 0.05]}"
_HELD_KEYS = ("name", *COLUMNS)
# After a mistake any table serves, so that the expressions are still checked.
_ANY_TABLE = Written(Curve(np.array([0.0, 1.0]), np.array([0.5, 0.6]), is_step=False), {"at": []})


class _Points(NamedTuple):
    at: Written  # each an array, and the list that is stored
    values: Written


def read_tables(sde: Section, parameters: Parameters, folder: Path) -> dict[str, Written]:
    """Each as a `Curve`. A file is looked for in `folder`."""
    section = sde.section("tables", None)
    if len(section.values) > MAX_TABLES:
        sde.refuse("tables", f"there are {len(section.values):,}, and the limit is {MAX_TABLES}")
        return dict.fromkeys(section.values, _ANY_TABLE)
    tables = {}
    for name, element in section.values.items():
        if element.entries is None and plain(name) in (*COLUMNS, "file", "between"):
            sde.refuse("tables", f"each table's keys stand under its name, as {{rate: {_EXAMPLE}}}")
        elif mistake := mistake_in_name(name, parameters, "table"):
            section.refuse(name, mistake)
        else:
            tables[name] = _table(section, name, parameters, folder) or _ANY_TABLE
    if sum(len(table.text["at"]) for table in tables.values()) > MAX_POINTS_IN_ALL:
        sde.refuse("tables", f"the limit is {MAX_POINTS_IN_ALL:,} points in all. Use fewer")
    return tables


def refuse_names_of_states(
    sde: Section, tables: Mapping[str, Written], states: Collection[str]
) -> bool:
    """Whether a table has one. No expression can then be read."""
    clashing = [name for name in tables if name in states]
    for name in clashing:
        sde.section("tables", None).refuse(name, "a state has this name too. Rename the table")
    return bool(clashing)


def _table(tables: Section, name: str, parameters: Parameters, folder: Path) -> Written | None:
    if not tables.values[name].entries:
        tables.refuse(name, f"write a table as {_EXAMPLE}, or as {{file: curve.csv}}")
        return None
    section = tables.section(name, [*COLUMNS, "file", "between"])
    section.drop_if_empty(*section.values)
    between = section.read("between", fields.keyword(["linear", "step"]), "linear")
    if "file" not in section:
        points = _listed(section, parameters)
    elif any(column in section for column in COLUMNS):
        section.refuse("file", "a table has a file, or else at and values. Keep one of the two")
        return None
    elif name_of_held_file(section.values["file"]):
        points = _listed(section.section("file", _HELD_KEYS), parameters)
    else:
        points = section.read("file", lambda element: _in_file(element, folder))
    if not (points and between):
        return None
    at, values = points
    order = np.argsort(at.value)
    curve = Curve(at.value[order], values.value[order], is_step=between == "step")
    return Written(curve, {"at": at.text, "values": values.text, "between": between})


def _listed(section: Section, parameters: Parameters) -> _Points | None:
    def column(element: Element) -> Written:
        return _column(element, parameters)

    at = section.read("at", column, example="[0, 1, 3]")
    values = section.read("values", column, example="[0.02, 0.03, 0.05]")
    if not (at and values):
        return None
    if len(at.value) != len(values.value):
        counts = f"it has {len(values.value):,} numbers, and at has {len(at.value):,}"
        section.refuse("values", f"{counts}. Give one value for each point")
        return None
    if mistake := _disorder(at.value, lambda place: f"entry {place + 1:,}"):
        section.refuse("at", mistake)
        return None
    return _Points(at, values)


def _column(element: Element, parameters: Parameters) -> Written:
    items = fields.listed(lambda item: item)(element)
    if len(items) > MAX_POINTS:
        raise InputError(f"it has {len(items):,} numbers, and the limit is {MAX_POINTS:,}")
    read_in_full = number(parameters, lambda x: abs(x) <= _LARGEST, "must be within ±1e300")
    values: list[float] = []
    stored: list[Any] = []
    for place, item in enumerate(items, 1):
        try:
            plain_number = _plain_number(item)
            if plain_number is None:
                entry = read_in_full(item)
            else:
                entry = Written(plain_number, plain_number)
        except InputError as error:
            raise InputError(f"entry {place:,}: {error}") from None
        values.append(entry.value)
        stored.append(entry.text)
    return Written(np.array(values), stored)


def _plain_number(element: Element) -> float | None:
    """A short cut, since the parser of expressions would take seconds over a long table."""
    try:
        value = float(element.text or "")
    except ValueError:
        return None
    return value if abs(value) <= _LARGEST else None


def _in_file(element: Element, folder: Path) -> _Points:
    path = folder / expanded(fields.text(element))
    at, values, lines = read_two_columns(path, MAX_POINTS, _LARGEST)
    if mistake := _disorder(at, lambda place: f"line {lines[place]}"):
        raise InputError(f"{path}: in the first column, {mistake}")
    return _Points(Written(at, at.tolist()), Written(values, values.tolist()))


def _disorder(at: Floats, place_of: Callable[[int], str]) -> str:
    """What to say unless the points ascend. They may also descend, as with the newest first."""
    moves = np.sign(np.diff(at))
    direction = -1 if (moves < 0).sum() > (moves > 0).sum() else 1
    wrong = np.flatnonzero(moves != direction)
    if not len(wrong):
        return ""
    place = int(wrong[0]) + 1
    point = f"{at[place]:.15g} ({place_of(place)})"
    if not moves[place - 1]:
        return f"{point} is repeated. Give each point once, and for steps write between: step"
    return f"{point} comes after {at[place - 1]:.15g}. Sort the points, with their values"


def name_of_held_file(element: Element) -> str:
    """Empty if it is none."""
    entries = {key.text: value for key, value in element.entries or []}
    return (entries["name"].text or "") if entries.keys() == set(_HELD_KEYS) else ""


def with_files_held(element: Element, key: str, folder: Path) -> Element:
    """What stands at a dotted key, with the numbers of each table's file inside it."""
    if element.text and fnmatchcase(plain(key), "sde.tables.*.file"):
        try:
            at, values = _in_file(element, folder)
        except InputError:  # it is told when the table is read, with all other mistakes
            return element
        return from_python(
            {"name": element.text, "at": at.text, "values": values.text}, element.place
        )
    if element.entries is None:
        return element
    entries = [
        (name, with_files_held(value, f"{key}.{name.text}", folder))
        for name, value in element.entries
    ]
    return replace(element, entries=entries)
