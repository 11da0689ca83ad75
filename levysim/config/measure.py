"""The `measure` section: one measure, a list of them, or none."""

import math
from collections.abc import Callable
from typing import Any

from levysim.config import fields
from levysim.config.document import Element, plain
from levysim.config.equation import Config, Parameters, Written, expression, number
from levysim.config.fields import Section
from levysim.errors import InputError, SettingError
from levysim.model.measures import FAMILIES, Measure, Parameter, added, typed_side

MAX_TERMS = 16
_KEYS = {
    **{name: list(family.parameters) for name, family in FAMILIES.items()},
    "density": ["density", "support"],
}


def read_measure(root: Section, parameters: Parameters) -> tuple[Measure | None, Any]:
    """The measure, or None after a mistake, and the section with its defaults filled in."""
    node = root.values.get("measure", Element("", items=[]))
    if node.items is None:
        return _one(root, node, ("measure",), parameters)
    if len(node.items) > MAX_TERMS:
        root.refuse("measure", f"the limit is {MAX_TERMS} measures in a sum. Merge some")
        return None, []
    terms = [_one(root, item, ("measure", str(i)), parameters) for i, item in enumerate(node.items)]
    measures = [measure for measure, _ in terms if measure is not None]
    return added(measures) if len(measures) == len(terms) else None, [own for _, own in terms]


def _one(
    root: Section, node: Element, key: tuple[str, ...], parameters: Parameters
) -> tuple[Measure | None, Config]:
    named = [value.text for name, value in node.entries or [] if plain(name.text or "") == "type"]
    own = _KEYS.get(plain(named[0] or "") if named else "", [])
    # Keys are read in any letter case, so this type's own spelling of c or C comes last.
    spelled = {plain(name): name for keys in (*_KEYS.values(), own) for name in keys}
    section = Section(node, key, ["type", *spelled.values()], root.mistakes, suggested=own)
    kind = section.read("type", fields.keyword(_KEYS), example=" or ".join(_KEYS))
    if kind is None:
        return None, {}
    for name in section.values:
        if name not in ("type", *own):
            takes = ", ".join(own)
            section.refuse(name, f"type {kind} has no {name}. Remove it: this type takes {takes}")
    try:
        measure, config = (
            _density(section, parameters)
            if kind == "density"
            else _named(section, kind, parameters)
        )
    except SettingError as error:
        section.refuse(error.key[-1], error.reason)
        return None, {}
    return measure, {"type": kind} | config


def _named(section: Section, kind: str, parameters: Parameters) -> tuple[Measure | None, Config]:
    family = FAMILIES[kind]
    read = {name: _value(section, name, own, parameters) for name, own in family.parameters.items()}
    values = {name: own for name, own in read.items() if own}
    if len(values) < len(read):
        return None, {}
    measure = family.measure(*(own.value for own in values.values()))
    return measure, {name: own.text for name, own in values.items()}


def _value(section: Section, name: str, rule: Parameter, parameters: Parameters) -> Written | None:
    reader = number(parameters, rule.allows, rule.rule)
    default = None if rule.default is None else Written(rule.default, rule.default)
    if rule.form == "sides":
        return _per_side(section, name, reader, default)
    if rule.form == "number":
        return section.read(name, reader, default, "its value")
    values = section.read(name, fields.listed(reader), example="a value, or a list of them")
    return Written([v.value for v in values], [v.text for v in values]) if values else None


def _per_side(
    section: Section, name: str, reader: Callable[[Element], Written], default: Written | None
) -> Written | None:
    if name in section and section.values[name].entries:
        sides = section.section(name, ["plus", "minus"])
        plus, minus = (sides.read(side, reader, example="its value") for side in ("plus", "minus"))
    else:
        plus = minus = section.read(name, reader, default, "its value, or {plus: ..., minus: ...}")
    if plus is None or minus is None:
        return None
    text = plus.text if plus.text == minus.text else {"plus": plus.text, "minus": minus.text}
    return Written((plus.value, minus.value), text)


def _density(section: Section, parameters: Parameters) -> tuple[Measure | None, Config]:
    whole_line = Written((-math.inf, math.inf), ["-inf", "inf"])
    support = section.read("support", lambda node: _support(node, parameters), whole_line)
    typed = _per_side(section, "density", expression(("z",), parameters), None)
    if support is None or typed is None:
        return None, {}
    plus, minus = typed.value
    measure = Measure(typed_side(plus, 1.0, support.value), typed_side(minus, -1.0, support.value))
    if not any(measure) and (plus.constant != 0 or minus.constant != 0):
        section.refuse("density", "no mass was found. Set measure.support around the density")
    return measure, {"density": typed.text, "support": support.text}


def _support(node: Element, parameters: Parameters) -> Written:
    ends = [number(parameters, infinite=True)(item) for item in node.items or []]
    values = [end.value for end in ends]
    if len(values) != 2 or not values[0] < values[1]:
        raise InputError("write [low, high] with low below high, as [-1, 1] or [0, inf]")
    if any(end and math.isfinite(end) and not 1e-12 <= abs(end) <= 1e12 for end in values):
        raise InputError("an end must be 0, inf, or of a size from 1e-12 to 1e12")
    return Written(
        tuple(values), [e.text if math.isfinite(e.value) else str(e.value) for e in ends]
    )
