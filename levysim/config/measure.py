"""The key `measure`, or one of `drivers`: one measure, a list of them, or none.

Each measure may have an `intensity`. Those of a list that share one are added up.
"""

import math
from collections.abc import Callable, Mapping
from itertools import chain
from typing import Any, NamedTuple

from levysim.config import fields, hints
from levysim.config.document import Element, plain
from levysim.config.sections import Section
from levysim.config.written import Parameters, Written, expression, interval, number
from levysim.errors import InputError, SettingError
from levysim.model.expressions.tree import ONE, Expression
from levysim.model.measures import (
    FAMILIES,
    Family,
    Measure,
    Parameter,
    added,
    stable_law,
    typed_side,
)
from levysim.model.measures.family import SCALE
from levysim.model.measures.stable_law import StableLaw

MAX_TERMS = 16  # each is integrated by itself, at every entry of every table
_LAW_KEYS = ("scale", "beta")  # which `stable` takes in place of c
_KEYS = {name: list(family.parameters) for name, family in FAMILIES.items()}
_KEYS["stable"] += _LAW_KEYS
_KEYS["density"] = ["density", "support"]


class TypedMeasure(NamedTuple):
    value: Measure | None  # None after a mistake
    config: Any
    stable_laws: tuple[StableLaw, ...] = ()  # its terms that were typed by scale and beta
    intensity: Expression = ONE  # in the typed time


class TypedDriver(NamedTuple):
    parts: tuple[TypedMeasure, ...]  # at least one, and no two with the same intensity
    config: Any  # a mapping, or a list of them for a sum


_MISTAKEN = TypedMeasure(None, {})


def read_driver(
    section: Section, name: str, parameters: Parameters, variables: Mapping[str, str]
) -> TypedDriver:
    """The measure under this key. `variables` are those that an intensity may use."""
    element = section.values.get(name, Element("", items=[]))
    key = (*section.key, name)
    if element.items is None:
        measure = _one(section, element, key, parameters, variables)
        return TypedDriver((measure,), measure.config)
    if len(element.items) > MAX_TERMS:
        section.refuse(name, f"the limit is {MAX_TERMS} measures in a sum. Merge some")
        return TypedDriver((_MISTAKEN,), {})
    terms = [
        _one(section, term, (*key, str(place)), parameters, variables)
        for place, term in enumerate(element.items)
    ]
    by_intensity: dict[Expression, list[TypedMeasure]] = {}
    for term in terms:
        by_intensity.setdefault(term.intensity, []).append(term)
    parts = [_sum(alike, intensity) for intensity, alike in by_intensity.items()]
    empty_sum = _sum([], ONE)
    return TypedDriver(tuple(parts or [empty_sum]), [term.config for term in terms])


def _sum(terms: list[TypedMeasure], intensity: Expression) -> TypedMeasure:
    measures = [term.value for term in terms if term.value is not None]
    total = added(measures) if len(measures) == len(terms) else None
    laws = tuple(law for term in terms for law in term.stable_laws)
    return TypedMeasure(total, [term.config for term in terms], laws, intensity)


def _one(
    parent: Section,
    element: Element,
    key: tuple[str, ...],
    parameters: Parameters,
    variables: Mapping[str, str],
) -> TypedMeasure:
    """One that is no sum."""
    if element.text:
        example = "{type: poisson, rate: 2}"
        parent.mistakes.add(element, key, f"this must be a mapping with a type, as {example}")
        return _MISTAKEN
    typed_kind = _typed_kind(element)
    its_keys = _KEYS.get(typed_kind, [])
    synonyms = hints.synonyms_in_measure(typed_kind)
    # Keys are read in any letter case, so this type's own spelling of c or C comes last.
    spelled = {plain(name): name for name in chain(synonyms, *_KEYS.values(), its_keys)}
    allowed = ["type", "intensity", *spelled.values()]
    suggested = [*its_keys, "intensity"] if its_keys else []
    section = Section(element, key, allowed, parent.mistakes, suggested)
    kind = section.read("type", fields.keyword(_KEYS), example=" or ".join(_KEYS))
    if kind is None:
        return _MISTAKEN
    _refuse_keys_of_other_types(section, kind)
    measure = _of_its_type(section, kind, parameters)
    if "intensity" not in section:
        return measure
    intensity = section.read("intensity", expression(variables, parameters))
    if intensity is None:
        return _MISTAKEN
    factor = intensity.value.constant
    if factor is not None and factor != 0 and not SCALE.allows(factor):
        section.refuse(
            "intensity", f"{factor:g} is out of range: it must be 0, or from 1e-12 to 1e12"
        )
        return _MISTAKEN
    config = measure.config | {"intensity": intensity.text}
    return measure._replace(config=config, intensity=intensity.value)


def _of_its_type(section: Section, kind: str, parameters: Parameters) -> TypedMeasure:
    try:
        if kind == "density":
            return _density(section, parameters)
        if kind == "stable" and any(name in section for name in _LAW_KEYS):
            return _stable_by_its_law(section, parameters)
        return _of_a_family(kind, FAMILIES[kind], _values(section, FAMILIES[kind], parameters))
    except SettingError as error:
        # The model words its advice for the key `measure`, and this may be one of `drivers`.
        place = "measure" if section.key[0] == "measure" else ".".join(section.key)
        section.refuse(error.key[-1], error.reason.replace("measure.support", f"{place}.support"))
        return _MISTAKEN


def _refuse_keys_of_other_types(section: Section, kind: str) -> None:
    synonyms = hints.synonyms_in_measure(kind)
    for name in section.values:
        if name in ("type", "intensity", *_KEYS[kind]):
            continue
        remedy = f"Remove it: this type takes {', '.join(_KEYS[kind])}"
        if name in synonyms and synonyms[name].key not in section:
            remedy = f"Did you mean {synonyms[name].key!r}, {synonyms[name].meaning}?"
            section.excuse(synonyms[name].key)
        section.refuse(name, f"type {kind} has no {name}. {remedy}")


def _typed_kind(element: Element) -> str:
    for name, value in element.entries or []:
        if name.word == "type":
            return value.word
    return ""


def _values(section: Section, family: Family, parameters: Parameters) -> dict[str, Written]:
    """Those of the family's parameters that could be read."""
    read = {}
    for name, rule in family.parameters.items():
        if written := _value(section, name, rule, parameters):
            read[name] = written
    return read


def _of_a_family(kind: str, family: Family, values: dict[str, Written]) -> TypedMeasure:
    if len(values) < len(family.parameters):
        return _MISTAKEN
    measure = family.measure(*(written.value for written in values.values()))
    texts = {name: written.text for name, written in values.items()}
    return TypedMeasure(measure, {"type": kind} | texts)


def _stable_by_its_law(section: Section, parameters: Parameters) -> TypedMeasure:
    if "c" in section:
        raise SettingError(("c",), "scale and beta stand in place of c. Keep c, or those two")
    if "alpha" in section and section.values["alpha"].entries:
        raise SettingError(("alpha",), "scale and beta need one alpha. For two, write c instead")
    values = _values(section, stable_law.FAMILY, parameters)
    measure = _of_a_family("stable", stable_law.FAMILY, values)
    if measure.value is None:
        return measure
    law = StableLaw(*(written.value for written in values.values()))
    return measure._replace(stable_laws=(law,))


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


def _density(section: Section, parameters: Parameters) -> TypedMeasure:
    whole_line = Written((-math.inf, math.inf), ["-inf", "inf"])
    support = section.read("support", lambda element: _support(element, parameters), whole_line)
    typed = _per_side(section, "density", expression(("z",), parameters), None)
    if support is None or typed is None:
        return _MISTAKEN
    plus, minus = typed.value
    measure = Measure(typed_side(plus, 1.0, support.value), typed_side(minus, -1.0, support.value))
    if not any(measure) and (plus.constant != 0 or minus.constant != 0):
        raise SettingError(
            ("density",), "no mass was found. Set measure.support around the density"
        )
    return TypedMeasure(
        measure, {"type": "density", "density": typed.text, "support": support.text}
    )


def _support(element: Element, parameters: Parameters) -> Written:
    support = interval(element, parameters, "[-1, 1] or [0, inf]")
    if any(end and math.isfinite(end) and not SCALE.allows(abs(end)) for end in support.value):
        raise InputError("an end must be 0, inf, or of a size from 1e-12 to 1e12")
    return support
