"""Values that remember how they were typed, so that the stored config can say the same."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from levysim.config import fields
from levysim.config.document import Element
from levysim.errors import InputError
from levysim.model.expressions import parser
from levysim.model.expressions.parser import Variables, parse
from levysim.model.expressions.tokens import names_in

Config = dict[str, Any]
Parameters = parser.Parameters  # with the tables among them


class Written(NamedTuple):
    """A value, and how the stored config holds it: as text, if parameters could change it."""

    value: Any
    text: Any


def number(
    parameters: Parameters,
    allows: Callable[[float], bool] = lambda _: True,
    rule: str = "",
    *,
    infinite: bool = False,
) -> Callable[[Element], Written]:
    def read(element: Element) -> Written:
        real = partial(fields.real, parameters=parameters, infinite=infinite)
        value = fields.within(real, allows, rule)(element)
        text = fields.one_line(element)
        return Written(value, value if names_in(text).isdisjoint(parameters) else text)

    return read


def expression(variables: Variables, parameters: Parameters) -> Callable[[Element], Written]:
    def read(element: Element) -> Written:
        tree = parse(fields.text(element), variables, parameters)
        return Written(tree, fields.one_line(element))

    return read


def interval(element: Element, parameters: Parameters, example: str) -> Written:
    """[low, high], where an end may be infinite."""
    rule = f"write [low, high] with low below high, as {example}"
    typed = element.items or []
    if any(end.is_empty for end in typed):
        raise InputError(rule)
    ends = [number(parameters, infinite=True)(end) for end in typed]
    values = [end.value for end in ends]
    if len(values) != 2 or not values[0] < values[1]:
        raise InputError(rule)
    # JSON has no infinity.
    texts = [end.text if math.isfinite(end.value) else str(end.value) for end in ends]
    return Written(tuple(values), texts)
