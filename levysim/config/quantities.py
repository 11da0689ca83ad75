"""The keys `quantities`, `quantiles` and `tolerance`."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from levysim.config import keys, sections
from levysim.config.document import QUOTED, Element
from levysim.config.equation import Equation
from levysim.config.ranges import is_a_range, list_or_range
from levysim.config.sections import Config, Parsed, Section, listed, number, real_number, within
from levysim.config.states import mistake_in_name
from levysim.errors import InputError
from levysim.expressions.curves import Curve
from levysim.expressions.parser import names_in
from levysim.functionals.families import Member, members_of, sharing_their_dates
from levysim.functionals.quantity import (
    MAX_DATES,
    MAX_FUNCTIONALS,
    MAX_QUANTITIES,
    Quantity,
    functionals_of,
    parse_quantity,
)
from levysim.functionals.tolerance import Tolerance
from levysim.storage.tables import COLUMNS

_MAX_QUANTILES = 100  # enough for every percentile
_OTHER_COLUMNS = ("method", "path")  # of terminal.csv, besides the states
_MEMBERS = "quantities, with the members of each family"


def read_quantities(
    root: Section, equation: Equation, are_needed: bool
) -> tuple[list[Quantity], Config]:
    """Return the quantities and their stored form. There are none if the equation has no `sde`."""
    if equation.sde is None:
        return [], {}
    state = equation.sde.states[0].name
    example = f"{{mean: {state}, square: {state}^2}}"
    section = root.section("quantities", required=example if are_needed else None)
    if root.exceeds("quantities", len(section.values), MAX_QUANTITIES, "quantities"):
        return [], {}
    quantities: list[Quantity] = []
    config = {}
    for key in section.values:
        if parsed := _entry(section, key, equation):
            quantities += parsed.value
            config[key] = parsed.stored
        if root.exceeds("quantities", len(quantities), MAX_QUANTITIES, _MEMBERS):
            return [], {}

    for name, count in Counter(quantity.name for quantity in quantities).items():
        if count > 1:
            section.refuse(name, "a member of a family has this name too. Rename it")
    functionals = functionals_of(quantities)
    dates = {date for functional in functionals for date in functional.dates}
    root.exceeds("quantities", len(functionals), MAX_FUNCTIONALS, "different path functionals")
    root.exceeds("quantities", len(dates), MAX_DATES, "dates in all")
    return quantities, config


def read_quantiles(root: Section) -> list[float]:
    """Return the levels of the quantiles, in ascending order."""
    rule = "must lie strictly between 0 and 1. For 99% write 0.99"

    def level(element: Element) -> float:
        if sections.text(element).endswith("%"):
            raise InputError(f"a level {rule}")
        return within(real_number, lambda share: 0 < share < 1, rule)(element)

    levels = sorted(set(root.optional("quantiles", listed(level), ())))
    root.exceeds("quantiles", len(levels), _MAX_QUANTILES, "levels")
    return levels


def tolerance(element: Element) -> Tolerance:
    """Read an absolute tolerance, or a relative one such as 0.5%."""
    text = sections.text(element)
    is_relative = text.endswith("%")
    size = real_number(Element(element.location, text.removesuffix("%").strip()))
    if not size > 0 or (is_relative and size >= 100):
        raise InputError(
            f"{text[:QUOTED]} is out of range: write a positive number, or a share as 0.5%"
        )
    return Tolerance(size, is_relative)


def _entry(quantities: Section, key: str, equation: Equation) -> Parsed | None:
    """Read an expression, or a mapping with one. The value is the list of its quantities."""
    assert equation.sde
    quantities.check_label(key, "quantity")
    if quantities.values[key].entries is None:
        entry = quantities.required(key, lambda text: _values([Member(key, key)], equation, text))
    else:
        square = f"{equation.sde.states[0].name}^2"
        section = quantities.section(key, keys.QUANTITY, required=f"{{value: {square}, exact: 1}}")
        entry = _mapping(section, equation, square)

    # A state may be its own quantity, since the two columns are then one.
    is_another = entry and _text(entry.stored) != key and not entry.value[0].family
    if key in _OTHER_COLUMNS or (is_another and key in equation.sde.variables_by_name):
        quantities.refuse(key, "terminal.csv has a column of this name already. Rename it")
    return entry


def _text(stored: Any) -> str:
    return str(stored["value"] if isinstance(stored, dict) else stored)


def _mapping(section: Section, equation: Equation, example: str) -> Parsed | None:
    earlier_mistakes = len(section.mistakes)
    axes = _axes(section, equation)
    if len(section.mistakes) > earlier_mistakes:
        return None  # the names of a mistaken `for` would be called unknown in the value
    members = members_of(section.key[-1], {name: axis.value for name, axis in axes.items()})
    values = section.required("value", lambda text: _values(members, equation, text), example)
    exacts = section.optional("exact", lambda text: _exacts(members, equation, text), None)
    derivative = section.optional("derivative", lambda name: _parameter(equation, name), "")
    own = section.optional("tolerance", tolerance, None)
    if values is None:
        return None
    for name in sorted(axes.keys() - names_in(values.stored)):
        section.section("for").refuse(name, "the value does not use this name. Remove it")

    quantities = [replace(each, derivative=derivative, tolerance=own) for each in values.value]
    stored = {"value": values.stored}
    if exacts:
        with_exacts = zip(quantities, exacts.value, strict=True)
        quantities = [replace(quantity, exact=exact) for quantity, exact in with_exacts]
        stored["exact"] = exacts.stored
    if axes:
        stored["for"] = {name: axis.stored for name, axis in axes.items()}
    if derivative:
        stored["derivative"] = derivative
    if own:
        stored["tolerance"] = own.written
    return Parsed(quantities, stored if len(stored) > 1 else values.stored)


def _axes(quantity: Section, equation: Equation) -> dict[str, Parsed]:
    """Read the key `for`: each name with its values."""
    if "for" not in quantity:
        return {}
    element = quantity.values["for"]
    if not element.entries or (is_a_range(element) and len(element.entries) == len(keys.RANGE)):
        form = "{K: [90, 100, 110]} or {K: {from: 90, to: 110, count: 3}}"
        quantity.refuse("for", f"give each name its values, as {form}")
        return {}
    section = quantity.section("for")
    named = equation.parameters.items()
    numbers = {name: value for name, value in named if not isinstance(value, Curve)}
    axes = {}
    for name in section.values:
        if mistake := _mistake_in_index(name, equation):
            section.refuse(name, mistake)
        elif axis := section.required(name, list_or_range(number(numbers), MAX_QUANTITIES)):
            axes[name] = axis
    count = math.prod(len(set(axis.value)) for axis in axes.values())
    quantity.exceeds("for", count, MAX_QUANTITIES, _MEMBERS)
    return axes


def _mistake_in_index(name: str, equation: Equation) -> str:
    """Say why this name cannot stand under `for`. It is "" if it can."""
    assert equation.sde
    if name in ("t", "T"):
        return "a family shares its paths, and so its times. Write at(u, ...), with for: {u: ...}"
    if name in equation.sde.variables_by_name:
        return "a state has this name too. Rename one of the two"
    if name in equation.config["sde"]["parameters"]:
        return (
            "a parameter has this name too, and a family shares one equation. Rename one of the "
            f"two, or vary the equation with sweep: {{sde.parameters.{name}: [...]}}"
        )
    if name in COLUMNS["estimates"].split():
        return "estimates.csv has a column of this name already. Rename it"
    if name in equation.config["sde"].get("tables", ()):
        return "a table has this name too. Rename one of the two"
    return mistake_in_name(name, {}, "variable")


def _values(members: list[Member], equation: Equation, element: Element) -> Parsed:
    """Read one expression as a quantity for each member."""
    assert equation.sde
    text = sections.one_line(element)
    quantities = []
    for member in members:
        with _naming(member):
            known = {**equation.parameters, **dict(member.indices)}
            quantity = parse_quantity(member.name, text, equation.sde, known)
        quantities.append(replace(quantity, family=member.family, indices=member.indices))
    return Parsed(sharing_their_dates(quantities), text)


def _exacts(members: list[Member], equation: Equation, element: Element) -> Parsed:
    """Read one expression as a number for each member."""
    exacts = []
    for member in members:
        with _naming(member):
            exacts.append(number({**equation.parameters, **dict(member.indices)})(element))
    return Parsed([exact.value for exact in exacts], exacts[0].stored)


@contextmanager
def _naming(member: Member) -> Iterator[None]:
    """Say in a refusal which member of a family it is for."""
    try:
        yield
    except InputError as error:
        if not member.family:
            raise
        raise InputError(f"in {member.name}, {error}") from None


def _parameter(equation: Equation, element: Element) -> str:
    """Read the name by which an expectation is differentiated."""
    assert equation.sde
    if element.items or element.entries:
        raise InputError("this is one parameter's name. Write a quantity for each derivative")
    name = sections.one_line(element)
    parameters = equation.config["sde"]["parameters"]
    if name in parameters:
        return name
    if name in ("x0", *equation.sde.variables_by_name):
        remedy = "For the start, write x0: start, with parameters: {start: ...}"
    elif name in ("T", "t0"):
        remedy = f"For this time, write {name}: time, with parameters: {{time: ...}}"
    elif parameters:
        remedy = keys.among(name, parameters, "parameters")
    else:
        remedy = "Give the number a name there, and use that name in its place"
    raise InputError(f"{name[:QUOTED]!r} is no name in sde.parameters. {remedy}")
