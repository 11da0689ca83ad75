"""The keys `quantities`, `quantiles` and `tolerance`."""

from dataclasses import replace

from levysim.config import fields
from levysim.config.document import QUOTED_SHORT, Element
from levysim.config.sections import Section
from levysim.config.written import Config, Parameters, Written, number
from levysim.errors import InputError
from levysim.model.quantities import MAX_FUNCTIONALS, Quantity, functionals_of, parse_quantity
from levysim.model.readings import MAX_DATES
from levysim.model.sde import Sde
from levysim.study.settings import Tolerance

MAX_QUANTITIES = 32  # each is a column of every path, and a row of every table
MAX_QUANTILES = 100  # enough for every percentile
_OTHER_COLUMNS = ("method", "path")  # of terminal.csv, besides the states


def read_quantities(
    root: Section, sde: Sde | None, parameters: Parameters, are_needed: bool
) -> tuple[list[Quantity], Config]:
    """Without an `sde`, whose mistakes are told already, there are none."""
    if sde is None:
        return [], {}
    section = root.section("quantities", None)
    if are_needed and not section.values:
        state = sde.states[0].name
        example = f"{{mean: {state}, square: {state}^2}}"
        root.refuse("quantities", f"this is missing. Add quantities: {example}")
    if len(section.values) > MAX_QUANTITIES:
        root.refuse("quantities", f"the limit is {MAX_QUANTITIES} quantities. Split the study")
        return [], {}
    quantities = []
    config = {}
    for name in section.values:
        if written := _quantity(section, name, sde, parameters):
            quantities.append(written.value)
            config[name] = written.text

    functionals = functionals_of(quantities)
    if len(functionals) > MAX_FUNCTIONALS:
        root.refuse("quantities", f"the limit is {MAX_FUNCTIONALS} different readings of the path")
    elif len({date for functional in functionals for date in functional.dates}) > MAX_DATES:
        root.refuse("quantities", f"the limit is {MAX_DATES:,} dates in all")
    return quantities, config


def _quantity(quantities: Section, name: str, sde: Sde, parameters: Parameters) -> Written | None:
    quantities.check_name(name, "quantity")

    def read(element: Element) -> Written:
        text = fields.one_line(element)
        return Written(parse_quantity(name, text, sde, parameters), text)

    exact = None
    if quantities.values[name].entries is None:
        value = quantities.read(name, read)
    else:
        square = f"{sde.states[0].name}^2"
        example = f"{{value: {square}, exact: 1}}"
        section = quantities.section(name, ["value", "exact"], required=example)
        value = section.read("value", read, example=square)
        if "exact" in section:
            exact = section.read("exact", number(parameters))

    # A state may be its own quantity, since the two columns are then one.
    is_a_state = name in sde.variables_by_name
    if name in _OTHER_COLUMNS or (is_a_state and value and value.text != name):
        quantities.refuse(name, "terminal.csv has a column of this name already. Rename it")
    if value is None or exact is None:
        return value
    quantity = replace(value.value, exact=exact.value)
    return Written(quantity, {"value": value.text, "exact": exact.text})


def read_quantiles(root: Section) -> list[float]:
    """Their levels, ascending."""
    root.drop_if_empty("quantiles")
    rule = "must lie strictly between 0 and 1. For 99% write 0.99"

    def level(element: Element) -> float:
        if fields.text(element).endswith("%"):
            raise InputError(f"a level {rule}")
        return fields.within(fields.real, lambda share: 0 < share < 1, rule)(element)

    listed = root.read("quantiles", fields.listed(level)) if "quantiles" in root else None
    levels = sorted(set(listed or []))
    if len(levels) > MAX_QUANTILES:
        root.refuse("quantiles", f"the limit is {MAX_QUANTILES} levels. Remove some")
    return levels


def tolerance(element: Element) -> Tolerance:
    text = fields.text(element)
    is_relative = text.endswith("%")
    size = fields.real(Element(element.place, text.removesuffix("%").strip()))
    if not size > 0 or (is_relative and size >= 100):
        raise InputError(
            f"{text[:QUOTED_SHORT]} is out of range: write a positive number, or a share as 0.5%"
        )
    return Tolerance(size, is_relative)
