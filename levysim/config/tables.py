"""The key `sde.tables`: functions that are given by their values at points.

Swapped columns and serial dates look like any other points, so `examine_tables` also asks where the
equation evaluates each table.

The stored config holds every table's numbers, and never the name of a file. A sweep over files or
their columns must keep those names as its labels, so there the table is *inlined* under the swept
key, as `file: {name: a.csv, at: [...], values: [...]}`.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from levysim.arrays import Floats
from levysim.config import keys, sections
from levysim.config.document import (
    COLUMNS,
    LARGEST_IN_A_TABLE,
    MAX_POINTS,
    MAX_POINTS_IN_ALL,
    Element,
    from_python,
    plain,
)
from levysim.config.sections import Config, Parsed, Section, number
from levysim.config.spreadsheets import Sheet, read_sheet
from levysim.config.states import mistake_in_name
from levysim.errors import InputError
from levysim.expressions.curves import Curve
from levysim.expressions.parser import Parameters, names_in
from levysim.expressions.tree import Expression
from levysim.files import expanded
from levysim.messages import Code, Diagnostic
from levysim.sde.equation import Sde
from levysim.sde.probe import TYPICAL_SIZE

_MAX_TABLES = 32  # far above what a model needs, as the other limits are
_EXAMPLE = "{at: [0, 1, 3], values: [0.02, 0.03, 0.05]}"
_INLINED_KEYS = ("name", *COLUMNS)

_TIMES = 257  # at which the equation is examined: enough to tell what holds most of the time
_TRIAL_VALUES = (0.37, 1.1)  # of a table. Where a coefficient is the same for both, it is unused.
_PERCENT = re.compile(r"%|\bper ?cent|\bpct\b", re.IGNORECASE)
_FACTOR_OF_100 = re.compile(r"[*/] *(100|0?\.01)(?![\d.])|(?<![\d.])(100|0?\.01) *\*")

T = TypeVar("T")


class Table(NamedTuple):
    curve: Curve
    config: Config
    element: Element  # where it was written
    sheet: Sheet | None = None

    @property
    def source(self) -> str:
        """The file, columns and ranges from which it was read, or "" if the config lists it."""
        if not self.sheet:
            return ""
        at, values = (
            f"{column.label}, from {column.numbers.min():.15g} to {column.numbers.max():.15g}"
            for column in (self.sheet.at, self.sheet.values)
        )
        return f"{self.sheet.path}: its points are {at}, and its values are {values}"


class _Points(NamedTuple):
    at: Parsed  # each has an array as its value
    values: Parsed
    sheet: Sheet | None = None


class _Doubt(NamedTuple):
    """A sign that a table is misread. It is only a warning where the config shows some intent."""

    reason: str
    is_refused: bool


# After a mistake any table serves, so that the expressions are still checked.
_ANY_CURVE = Curve(np.array([0.0, 1.0]), np.array([0.5, 0.6]), is_step=False)
_STAND_IN = Table(_ANY_CURVE, {"at": []}, Element(""))


def read_tables(sde: Section, parameters: Parameters, root: Element) -> dict[str, Table]:
    """Return the tables by name. `root` is the whole config, which knows the files' folder."""
    section = sde.section("tables")
    if sde.exceeds("tables", len(section.values), _MAX_TABLES, "tables"):
        return dict.fromkeys(section.values, _STAND_IN)
    tables: dict[str, Table] = {}
    for name, element in section.values.items():
        if element.entries is None and plain(name) in keys.TABLE:
            sde.refuse("tables", f"each table's keys stand under its name, as {{rate: {_EXAMPLE}}}")
        elif mistake := mistake_in_name(name, parameters, "table"):
            section.refuse(name, mistake)
        else:
            tables[name] = _table(section, name, parameters, root) or _STAND_IN
        points = sum(len(table.config["at"]) for table in tables.values())
        if sde.exceeds("tables", points, MAX_POINTS_IN_ALL, "points in all"):
            return dict.fromkeys(section.values, _STAND_IN)
    return tables


def examine_tables(root: Section, tables: Mapping[str, Table], sde: Sde) -> list[Diagnostic]:
    """Refuse or warn of tables that seem to be misread. In `sde`, t does not yet count from t0."""
    warnings = []
    for name, table in tables.items():
        for doubt in (*_range_doubts(name, table, sde), *_percent_doubts(name, table, root)):
            if doubt.is_refused:
                root.mistakes.add(table.element, ("sde", "tables", name), doubt.reason)
            else:
                warnings.append(Diagnostic.of(Code.DOUBTFUL_TABLE, name=name, reason=doubt.reason))
    return warnings


def name_of_inlined_table(element: Element) -> str:
    """Return the label of an inlined table, or "" for any other element."""
    entries = {key.text: value for key, value in element.entries or []}
    return (entries["name"].text or "") if entries.keys() == set(_INLINED_KEYS) else ""


def table_of_key(key: str) -> str:
    """Return the table whose file or column this dotted key is, or "" if there is none."""
    *start, name, last = ["", *key.split(".")]
    is_in_a_table = list(map(plain, start)) == ["", "sde", "tables"]
    return name if is_in_a_table and plain(last) in ("file", *COLUMNS) else ""


def with_tables_inlined(element: Element, key: str, from_files: Mapping[str, Config]) -> Element:
    """Return the element at a dotted key, with each name of a file or a column inlined."""
    if element.text and (table := from_files.get(table_of_key(key))):
        inlined = {"name": element.text, "at": table["at"], "values": table["values"]}
        return from_python(inlined, element.location)
    if element.entries is None:
        return element
    entries = []
    for name, value in element.entries:
        if name.word not in COLUMNS:  # beside an inlined file, they stay as its label has them
            value = with_tables_inlined(value, f"{key}.{name.text}", from_files)
        entries.append((name, value))
    return replace(element, entries=entries)


def _table(tables: Section, name: str, parameters: Parameters, root: Element) -> Table | None:
    if not tables.values[name].entries:
        tables.refuse(name, f"write a table as {_EXAMPLE}, or as {{file: curve.csv}}")
        return None
    section = tables.section(name, keys.TABLE)
    between = section.optional("between", sections.keyword("linear", "step"), "linear")
    inlined = [key for key, element in section.values.items() if name_of_inlined_table(element)]
    if inlined:
        points = _listed(section.section(inlined[0], _INLINED_KEYS), parameters, root)
    elif "file" in section:
        points = _in_file(section, root)
    else:
        points = _listed(section, parameters, root)
    if points is None:
        return None
    at, values, sheet = points
    order = np.argsort(at.value)
    curve = Curve(at.value[order], values.value[order], is_step=between == "step")
    config = {"at": at.stored, "values": values.stored, "between": between}
    return Table(curve, config, section.element, sheet)


def _cached(root: Element, key: Any, read: Callable[[], T]) -> T:
    """Call `read` once for all points of a sweep, which share its result or its refusal."""
    known = {} if root.table_cache is None else root.table_cache
    if key not in known:
        try:
            known[key] = read()
        except InputError as refusal:
            known[key] = refusal
    if isinstance(known[key], InputError):
        raise known[key]
    return known[key]


def _listed(section: Section, parameters: Parameters, root: Element) -> _Points | None:
    """Read a table whose numbers stand in the config."""

    def column(element: Element) -> Parsed:
        items = sections.listed(lambda item: item)(element)
        texts = tuple(item.text or "" for item in items)
        words = " ".join(texts)
        used = tuple(each for each in parameters.items() if each[0] in words)
        return _cached(root, (texts, used), lambda: _column(items, parameters))

    at = section.required("at", column, "[0, 1, 3]")
    values = section.required("values", column, "[0.02, 0.03, 0.05]")
    if not (at and values):
        return None
    if len(at.value) != len(values.value):
        counts = f"it has {len(values.value):,} numbers, and at has {len(at.value):,}"
        section.refuse("values", f"{counts}. Give one value for each point")
        return None
    if mistake := _disorder(at.value, lambda index: f"entry {index + 1:,}"):
        section.refuse("at", mistake)
        return None
    return _Points(at, values)


def _column(items: list[Element], parameters: Parameters) -> Parsed:
    if len(items) > MAX_POINTS:
        raise InputError(f"it has {len(items):,} numbers, and the limit is {MAX_POINTS:,}")
    read = number(parameters, lambda x: abs(x) <= LARGEST_IN_A_TABLE, "must be within ±1e300")
    entries = []
    for position, item in enumerate(items, 1):
        try:
            entries.append(_plain_number(item) or read(item))
        except InputError as error:
            raise InputError(f"entry {position:,}: {error}") from None
    return Parsed(np.array([entry.value for entry in entries]), [entry.stored for entry in entries])


def _plain_number(element: Element) -> Parsed | None:
    """Read a bare number without the parser, which would take seconds over a long table."""
    try:
        value = float(element.text or "")
    except ValueError:
        return None
    return Parsed(value, value) if abs(value) <= LARGEST_IN_A_TABLE else None


def _in_file(section: Section, root: Element) -> _Points | None:
    """Read a table whose numbers stand in a file."""

    def column_name(element: Element) -> str:
        if element.items is not None:
            raise InputError("beside file, this names a column. For lists, remove file")
        return sections.one_line(element)

    names: list[Any] = []
    if any(key in section for key in COLUMNS):
        example = "the heading or the number of a column"
        names = [section.required(key, column_name, example) for key in COLUMNS]
    if not all(names):
        return None

    def read(element: Element) -> _Points:
        path = root.folder / expanded(sections.text(element))
        return _cached(root, (path, *names), lambda: _points_of(read_sheet(path, names)))

    return section.required("file", read)


def _points_of(sheet: Sheet) -> _Points:
    at, values = sheet.at.numbers, sheet.values.numbers
    if mistake := _disorder(at, lambda index: f"line {sheet.lines[index]}"):
        raise InputError(f"{sheet.path}: the points are {sheet.at.label}, where {mistake}")
    return _Points(Parsed(at, at.tolist()), Parsed(values, values.tolist()), sheet)


def _disorder(at: Floats, position_of: Callable[[int], str]) -> str:
    """Name the first point that is out of order, if any. The points may ascend or descend."""
    moves = np.sign(np.diff(at))
    direction = -1 if (moves < 0).sum() > (moves > 0).sum() else 1
    wrong = np.flatnonzero(moves != direction)
    if not len(wrong):
        return ""
    index = int(wrong[0]) + 1
    point = f"{at[index]:.15g} ({position_of(index)})"
    if not moves[index - 1]:
        return f"{point} is repeated. Give each point once, and for steps write between: step"
    return f"{point} comes after {at[index - 1]:.15g}. Sort the points, with their values"


def _range_doubts(name: str, table: Table, sde: Sde) -> Iterator[_Doubt]:
    """Doubt a table that is evaluated more than one mean spacing beyond its points."""
    curve, sheet = table.curve, table.sheet
    first, last = curve.at[0], curve.at[-1]
    if first == last:
        return
    spacing = (last - first) / (len(curve.at) - 1)
    for argument, read_at in _arguments(curve, sde):
        is_beyond = (read_at < first - spacing) | (read_at > last + spacing)
        starts_inside = first <= read_at[0] <= last
        is_of_time = argument.variables == {"t"}
        if sheet and is_of_time:
            is_doubtful = is_beyond.mean() > 0.5 and not (starts_inside and curve.is_step)
        elif sheet:  # only the start is known, and paths may reach the points from there
            is_doubtful = np.abs(read_at - np.clip(read_at, first, last)).min() > last - first
        else:  # points that the config lists are often meant to hold on
            is_doubtful = is_of_time and is_beyond.all()
        if not is_doubtful:
            continue
        where = f"from {read_at.min():g} to {read_at.max():g}"
        if not is_of_time:
            where = f"at {read_at[0]:g} at the start"
        source = f" They are {sheet.at.label} of {sheet.path}." if sheet else ""
        remedy = "Check that at names the right column, and that" if sheet else "Check that"
        yield _Doubt(
            f"the equation reads {name} {where}, far beyond its points, which run from {first:g} "
            f"to {last:g}.{source} {remedy} they have the equation's unit and origin, as dates do "
            f"not. If its ends are to hold on, add a point there",
            is_refused=bool(sheet) and is_of_time and not starts_inside,
        )
        return


def _arguments(curve: Curve, sde: Sde) -> Iterator[tuple[Expression, Floats]]:
    """Yield each argument of the table, and its values at the times at which the table matters."""
    times = sde.t0 + sde.horizon * np.linspace(0, 1, _TIMES)
    typical: dict[str, Any] = {"t": times, "z": TYPICAL_SIZE, **sde.probe.beside_the_start}
    for expression in _expressions(sde):
        for part in dict.fromkeys(part for part in expression.parts() if part.head == curve):
            (argument,) = part.arguments
            one, other = (
                _with_value(expression, part, value).on_grid(**typical) for value in _TRIAL_VALUES
            )
            read_at = argument.on_grid(**(typical | sde.start))[one != other]
            if len(read_at) and "z" not in argument.variables:
                yield argument, read_at


def _expressions(sde: Sde) -> Iterator[Expression]:
    yield from (coefficient.expression for coefficient in sde.continuous_coefficients)
    for term in sde.jump_terms:
        yield from term.coefficients
    yield from (intensity.expression for intensity in sde.intensities.values())
    for condition in sde.conditions:
        # Its sides are examined, since a condition may be the same for both trial values.
        yield from (part for part in condition.parts() if isinstance(part.head, Curve))


def _with_value(expression: Expression, part: Expression, value: float) -> Expression:
    """Return the expression with a number in place of one of its parts."""
    if expression == part:
        return Expression(value)
    arguments = (_with_value(argument, part, value) for argument in expression.arguments)
    return Expression(expression.head, tuple(arguments))


def _percent_doubts(name: str, table: Table, root: Section) -> Iterator[_Doubt]:
    """Doubt a column headed as `rate (%)`, unless each use of it has a factor of 100."""
    if not (sheet := table.sheet):
        return
    for column, example in ((sheet.at, f"{name}(100 * x)"), (sheet.values, f"{name}(t) / 100")):
        if column.has_percent_signs or not _PERCENT.search(column.heading):
            continue
        uses = (text for text in _texts(root.element) if f"{name}(" in text.replace(" ", ""))
        if all(_FACTOR_OF_100.search(text) for text in uses if name in names_in(text)):
            continue
        number = column.numbers[-1]
        as_it_is = "" if sheet.is_named else ", and otherwise name the columns with at and values"
        yield _Doubt(
            f"{column.label} of {sheet.path} is in percent, but its {number:g} is read as "
            f"{number:g}. If it means {number / 100:g}, write {example}{as_it_is}",
            is_refused=not sheet.is_named,
        )


def _texts(element: Element) -> Iterator[str]:
    """Yield every value of a config that may be an expression."""
    if element.text:
        yield element.text
    for key, value in element.entries or []:
        if key.word not in ("title", "tables"):
            yield from _texts(value)
    for item in element.items or []:
        yield from _texts(item)
