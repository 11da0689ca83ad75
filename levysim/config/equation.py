"""The `sde` and `measure` sections."""

import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from levysim.config import fields
from levysim.config.document import Node
from levysim.config.fields import Section
from levysim.errors import InputError, SettingError
from levysim.model.expression import Expression
from levysim.model.measures import FAMILIES, Measure, typed_side
from levysim.model.parser import FUNCTIONS, NAME, parse
from levysim.model.sde import Sde

T = TypeVar("T")
Config = dict[str, Any]

_COEFFICIENTS = {
    "drift": (("t", "x"), "0"),
    "diffusion": (("t", "x"), "0"),
    "jump": (("t", "x", "z"), "z"),
}
_MEASURE_KEYS = {
    **{name: list(family.parameters) for name, family in FAMILIES.items()},
    "density": ["density", "support"],
}


def read_sde(root: Section) -> tuple[Sde | None, Config]:
    """The SDE, or None after a mistake, and the section with its defaults filled in."""
    section = root.section("sde", [*_COEFFICIENTS, "x0", "T", "parameters"])
    parameters = _parameters(section.section("parameters", None))
    config: Config = {}
    coefficients = {}
    for name, (variables, default) in _COEFFICIENTS.items():
        typed = section.read(
            name, _expression(variables, parameters), (default, parse(default, variables))
        )
        if typed:
            config[name], coefficients[name] = typed
    x0 = section.read(
        "x0", fields.within(fields.real, lambda x: abs(x) <= 1e300, "must be within ±1e300"), 0.0
    )
    horizon = section.read(
        "T",
        fields.within(fields.real, lambda t: 1e-12 <= t <= 1e12, "must be from 1e-12 to 1e12"),
        1.0,
    )
    config |= {"x0": x0, "T": horizon, "parameters": parameters}
    if x0 is None or horizon is None or len(coefficients) < len(_COEFFICIENTS):
        return None, config
    return Sde(**coefficients, x0=x0, horizon=horizon), config


def _parameters(section: Section) -> dict[str, float]:
    parameters = {}
    for name in section.values:
        if not re.fullmatch(NAME, name):
            section.refuse(name, "a name is a letter, then letters, digits or _. Rename it")
        elif name in ("t", "x", "z", "pi", "e") or name.lower() in FUNCTIONS:
            section.refuse(name, "this name has a meaning in expressions already. Rename it")
        else:
            value = section.read(name, fields.real)
            # After a mistake any value serves, so that the expressions are still checked.
            parameters[name] = 0.5 if value is None else value
    return parameters


def _expression(
    variables: tuple[str, ...], parameters: dict[str, float]
) -> Callable[[Node], tuple[str, Expression]]:
    def read(node: Node) -> tuple[str, Expression]:
        text = fields.text(node)
        return " ".join(text.split()), parse(text, variables, parameters)

    return read


def read_measure(root: Section, parameters: dict[str, float]) -> tuple[Measure | None, Config]:
    every_key = list(dict.fromkeys(key for keys in _MEASURE_KEYS.values() for key in keys))
    section = root.section(
        "measure", ["type", *every_key], required="{type: truncated-stable, alpha: 1.5}"
    )
    kind = section.read("type", fields.keyword(_MEASURE_KEYS), example=" or ".join(_MEASURE_KEYS))
    if kind is None:
        return None, {}
    for key in every_key:
        if key in section and key not in _MEASURE_KEYS[kind]:
            takes = ", ".join(_MEASURE_KEYS[kind])
            section.refuse(key, f"type {kind} has no {key}. Remove it: this type takes {takes}")
    if kind == "density":
        measure, config = _density(section, parameters)
        return measure, {"type": kind} | config
    family = FAMILIES[kind]
    values = {
        name: pair
        for name, rule in family.parameters.items()
        if (
            pair := _per_side(
                section, name, fields.within(fields.real, rule.allows, rule.rule), rule.default
            )
        )
    }
    if len(values) < len(family.parameters):
        return None, {}
    return family.measure(values), {"type": kind} | {k: _written(*v) for k, v in values.items()}


def _per_side(
    section: Section, name: str, reader: Callable[[Node], T], default: T | None
) -> tuple[T, T] | None:
    if name in section and section.values[name].entries:
        sides = section.section(name, ["plus", "minus"])
        plus, minus = (sides.read(side, reader, example="its value") for side in ("plus", "minus"))
    else:
        plus = minus = section.read(name, reader, default, "its value, or {plus: ..., minus: ...}")
    return None if plus is None or minus is None else (plus, minus)


def _written(plus: object, minus: object) -> object:
    return plus if plus == minus else {"plus": plus, "minus": minus}


def _density(section: Section, parameters: dict[str, float]) -> tuple[Measure | None, Config]:
    support = section.read("support", _support, (-math.inf, math.inf))
    typed = _per_side(section, "density", _expression(("z",), parameters), None)
    if support is None or typed is None:
        return None, {}
    (plus_text, plus), (minus_text, minus) = typed
    try:
        measure = Measure(typed_side(plus, 1.0, support), typed_side(minus, -1.0, support))
    except SettingError as error:
        section.refuse("density", error.reason)
        return None, {}
    if not any(measure) and (plus.constant != 0 or minus.constant != 0):
        section.refuse("density", "no mass was found. Set measure.support around the density")
    ends = [end if math.isfinite(end) else str(end) for end in support]
    return measure, {"density": _written(plus_text, minus_text), "support": ends}


def _support(node: Node) -> tuple[float, float]:
    ends = [fields.real(item, infinite=True) for item in node.items or []]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError("write [low, high] with low below high, as [-1, 1] or [0, inf]")
    if any(end and math.isfinite(end) and not 1e-12 <= abs(end) <= 1e12 for end in ends):
        raise InputError("an end must be 0, inf, or of a size from 1e-12 to 1e12")
    return ends[0], ends[1]
