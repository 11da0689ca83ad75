"""The keys `quantities` and `tolerance`."""

from dataclasses import replace
from typing import Any

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.equation import Parameters, number
from levysim.config.fields import Section
from levysim.errors import InputError
from levysim.model.functionals import MAX_DATES
from levysim.model.quantities import MAX_FUNCTIONALS, Quantity, functionals_of, parse_quantity
from levysim.model.sde import Sde
from levysim.model.state import State
from levysim.study.settings import Tolerance

MAX_QUANTITIES = 32
_ANY_SDE = Sde((State(),), (), ())
_COLUMNS = ("method", "path", "x")  # of terminal.csv


def read_quantities(
    root: Section, sde: Sde | None, parameters: Parameters
) -> tuple[list[Quantity], dict[str, Any]]:
    section = root.section("quantities", None)
    if len(section.values) > MAX_QUANTITIES:
        root.refuse("quantities", f"the limit is {MAX_QUANTITIES} quantities. Split the study")
        return [], {}
    read = [_quantity(section, name, sde or _ANY_SDE, parameters) for name in section.values]
    quantities = [own for own, _ in filter(None, read)]
    functionals = functionals_of(quantities)
    if len(functionals) > MAX_FUNCTIONALS:
        root.refuse("quantities", f"the limit is {MAX_FUNCTIONALS} different readings of the path")
    elif len({date for own in functionals for date in own.dates}) > MAX_DATES:
        root.refuse("quantities", f"the limit is {MAX_DATES:,} dates in all")
    return quantities, {own.name: written for own, written in filter(None, read)}


def _quantity(
    quantities: Section, name: str, sde: Sde, parameters: Parameters
) -> tuple[Quantity, Any] | None:
    quantities.check_name(name, "quantity")
    if name in _COLUMNS:
        quantities.refuse(name, "terminal.csv has a column of this name already. Rename it")

    def read(node: Element) -> tuple[Quantity, str]:
        text = " ".join(fields.text(node).split())
        return parse_quantity(name, text, sde, parameters), text

    if quantities.values[name].entries is None:
        return quantities.read(name, read)
    section = quantities.section(name, ["value", "exact"], required="{value: x^2, exact: 1}")
    value = section.read("value", read, example="x^2")
    exact = section.read("exact", number(parameters)) if "exact" in section else None
    if value is None or exact is None:
        return value
    return replace(value[0], exact=exact.value), {"value": value[1], "exact": exact.text}


def tolerance(node: Element) -> Tolerance:
    text = fields.text(node)
    is_relative = text.endswith("%")
    size = fields.real(Element(node.place, text.removesuffix("%").strip()))
    if not size > 0 or (is_relative and size >= 100):
        raise InputError(
            f"{text[:40]} is out of range: write a positive number, or a share as 0.5%"
        )
    return Tolerance(size, is_relative)
