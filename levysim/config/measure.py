"""The key `measure`, or one of `drivers`: one measure, a list of them, or none."""

import math
from collections.abc import Callable

from levysim.config import fields
from levysim.config.document import Element, plain
from levysim.config.fields import Section
from levysim.config.written import Config, Parameters, Written, expression, interval, number
from levysim.errors import InputError, SettingError
from levysim.model.measures import FAMILIES, Measure, Parameter, added, typed_side
from levysim.model.measures.family import SCALE

MAX_TERMS = 16  # each is integrated by itself, at every entry of every table
_KEYS = {
    **{name: list(family.parameters) for name, family in FAMILIES.items()},
    "density": ["density", "support"],
}


def read_measure(section: Section, name: str, parameters: Parameters) -> Written:
    """The measure under this key. Its value is None after a mistake."""
    element = section.values.get(name, Element("", items=[]))
    key = (*section.key, name)
    if element.items is None:
        return Written(*_one(section, element, key, parameters))
    if len(element.items) > MAX_TERMS:
        section.refuse(name, f"the limit is {MAX_TERMS} measures in a sum. Merge some")
        return Written(None, [])
    terms = [
        _one(section, item, (*key, str(place)), parameters)
        for place, item in enumerate(element.items)
    ]
    measures = [measure for measure, _ in terms if measure is not None]
    total = added(measures) if len(measures) == len(terms) else None
    return Written(total, [config for _, config in terms])


def _one(
    parent: Section, element: Element, key: tuple[str, ...], parameters: Parameters
) -> tuple[Measure | None, Config]:
    """One that is no sum."""
    its_keys = _KEYS.get(_typed_kind(element), [])
    # Keys are read in any letter case, so this type's own spelling of c or C comes last.
    spelled = {plain(name): name for keys in (*_KEYS.values(), its_keys) for name in keys}
    section = Section(element, key, ["type", *spelled.values()], parent.mistakes, its_keys)
    kind = section.read("type", fields.keyword(_KEYS), example=" or ".join(_KEYS))
    if kind is None:
        return None, {}
    for name in section.values:
        if name not in ("type", *its_keys):
            takes = ", ".join(its_keys)
            section.refuse(name, f"type {kind} has no {name}. Remove it: this type takes {takes}")
    try:
        if kind == "density":
            measure, config = _density(section, parameters)
        else:
            measure, config = _named(section, kind, parameters)
    except SettingError as error:
        section.refuse(error.key[-1], error.reason)
        return None, {}
    return measure, {"type": kind} | config


def _typed_kind(element: Element) -> str:
    for name, value in element.entries or []:
        if plain(name.text or "") == "type":
            return plain(value.text or "")
    return ""


def _named(section: Section, kind: str, parameters: Parameters) -> tuple[Measure | None, Config]:
    family = FAMILIES[kind]
    read = {}
    for name, rule in family.parameters.items():
        if written := _value(section, name, rule, parameters):
            read[name] = written
    if len(read) < len(family.parameters):
        return None, {}
    measure = family.measure(*(written.value for written in read.values()))
    return measure, {name: written.text for name, written in read.items()}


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
    support = section.read("support", lambda element: _support(element, parameters), whole_line)
    typed = _per_side(section, "density", expression(("z",), parameters), None)
    if support is None or typed is None:
        return None, {}
    plus, minus = typed.value
    measure = Measure(typed_side(plus, 1.0, support.value), typed_side(minus, -1.0, support.value))
    if not any(measure) and (plus.constant != 0 or minus.constant != 0):
        section.refuse("density", "no mass was found. Set measure.support around the density")
    return measure, {"density": typed.text, "support": support.text}


def _support(element: Element, parameters: Parameters) -> Written:
    support = interval(element, parameters, "[-1, 1] or [0, inf]")
    if any(end and math.isfinite(end) and not SCALE.allows(abs(end)) for end in support.value):
        raise InputError("an end must be 0, inf, or of a size from 1e-12 to 1e12")
    return support
