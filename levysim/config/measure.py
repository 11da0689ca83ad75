"""The Lévy measure under the key `measure`, or under a driver's name: one, or a list to be summed.

Each term of a sum may have an `intensity`. The terms that share one are added up.
"""

import math
from typing import NamedTuple

from levysim.config import keys
from levysim.config.document import QUOTED, Element
from levysim.config.sections import (
    Parsed,
    Reader,
    Section,
    expression,
    interval,
    keyword,
    listed,
    number,
)
from levysim.config.states import Scope
from levysim.errors import InputError, Key, SettingError
from levysim.expressions.parser import names_in
from levysim.expressions.tree import ONE, Expression
from levysim.measures import FAMILIES
from levysim.measures.algebra import added
from levysim.measures.family import SCALE, Parameter
from levysim.measures.measure import Measure
from levysim.measures.stable import STABLE_BY_ITS_LAW, StableLaw
from levysim.measures.typed import typed_side

EXAMPLE = "{type: poisson, rate: 2}"
NO_MEASURE = Measure(None, None)

_MAX_TERMS = 16  # each is integrated by itself, at every entry of every table
_RATE_KEYS = ("rate", "rates", "c", "C")  # the factors of a measure, which an intensity can replace
_TWO_GAMMAS = (
    "gamma has two meanings. The gamma process with shape a t and rate b is "
    "{type: tempered-stable, alpha: 0, c: {plus: a, minus: 0}, lambda: b}. Claims at the rate r, "
    "whose sizes are gamma with shape a and rate b, are {type: density, density: "
    "r * b^a * z^(a - 1) * exp(-b * z) / gamma(a), support: [0, inf]}. "
    "For a plain sum of the jumps, either needs compensate: none under sde"
)


class Part(NamedTuple):
    """A measure, with the factor of t and the states that multiplies it."""

    measure: Measure
    stable_laws: tuple[StableLaw, ...] = ()  # of its terms that were given by scale and beta
    intensity: Expression = ONE  # in which t does not yet count from t0


_STAND_IN = Parsed(Part(NO_MEASURE), {})  # for a term with a mistake


def read_measure(parent: Section, name: str, scope: Scope) -> Parsed:
    """Read the measure under a key, as a list with one `Part` for each different intensity."""
    element = parent.values[name]
    key = (*parent.key, name)
    if element.items is None:
        part, stored = _term(parent, element, key, scope)
        return Parsed([part], stored)
    if parent.exceeds(name, len(element.items), _MAX_TERMS, "measures in a sum. Merge some"):
        return Parsed([_STAND_IN.value], {})
    terms = [
        _term(parent, item, (*key, str(index)), scope) for index, item in enumerate(element.items)
    ]
    by_intensity: dict[Expression, list[Part]] = {} if terms else {ONE: []}
    for part, _ in terms:
        by_intensity.setdefault(part.intensity, []).append(part)
    sums = [_sum(parts, intensity) for intensity, parts in by_intensity.items()]
    return Parsed(sums, [term.stored for term in terms])


def _sum(parts: list[Part], intensity: Expression) -> Part:
    laws = tuple(law for part in parts for law in part.stable_laws)
    return Part(added([part.measure for part in parts]), laws, intensity)


def _term(parent: Section, element: Element, key: Key, scope: Scope) -> Parsed:
    """Read a measure that is no sum, as a `Part`."""
    if element.text:
        parent.mistakes.add(element, key, f"this must be a mapping with a type, as {EXAMPLE}")
        return _STAND_IN
    # The type decides which keys are allowed, so it is looked up before they are checked.
    kind = next((value.word for value in element.under("type")), "")
    hints = keys.hints_in_measure(kind, [name.word for name, _ in element.entries or []])
    section = Section(element, key, keys.of_measure(kind), parent.mistakes, hints)
    if kind == "gamma":
        section.refuse("type", _TWO_GAMMAS)
        return _STAND_IN
    if not section.required("type", keyword(*keys.MEASURE_TYPES), " or ".join(keys.MEASURE_TYPES)):
        return _STAND_IN
    try:
        part, stored = (
            _density(section, scope) if kind == "density" else _family(section, kind, scope)
        )
    except SettingError as error:
        # The measures word their advice for the key `measure`, and this may be one of `drivers`.
        owner = "measure" if key[0] == "measure" else ".".join(key)
        section.refuse(error.key[-1], error.reason.replace("measure.support", f"{owner}.support"))
        part, stored = _STAND_IN
    if intensity := section.optional("intensity", lambda value: _intensity(value, scope), None):
        part = part._replace(intensity=intensity.value)
        stored = stored | {"intensity": intensity.stored}
    return Parsed(part, stored)


def _intensity(element: Element, scope: Scope) -> Parsed:
    intensity = scope.expression(element)
    factor = intensity.value.constant
    if factor and not SCALE.allows(factor):
        raise InputError(f"{factor:g} is out of range: it must be 0, or from 1e-12 to 1e12")
    return intensity


def _family(section: Section, kind: str, scope: Scope) -> Parsed:
    """Read a measure of one of the FAMILIES from its parameters."""
    is_by_law = kind == "stable" and any(name in section for name in keys.STABLE_LAW)
    if is_by_law and "c" in section:
        raise SettingError(("c",), "scale and beta stand in place of c. Keep c, or those two")
    if is_by_law and "alpha" in section and section.values["alpha"].entries:
        raise SettingError(("alpha",), "scale and beta need one alpha. For two, write c instead")
    family = STABLE_BY_ITS_LAW if is_by_law else FAMILIES[kind]
    values = []
    stored = {"type": kind}
    for name, parameter in family.parameters.items():
        if parsed := _parameter(section, name, parameter, scope):
            values.append(parsed.value)
            stored[name] = parsed.stored
    if len(values) < len(family.parameters):
        return _STAND_IN
    measure = family.measure(*values)
    return Parsed(Part(measure, (StableLaw(*values),) if is_by_law else ()), stored)


def _parameter(section: Section, name: str, parameter: Parameter, scope: Scope) -> Parsed | None:
    """Read one parameter of a family. The result is None after a mistake."""
    if name not in section and (default := parameter.default) is not None:
        return Parsed((default, default) if parameter.form == "sides" else default, default)
    text = section.values[name].text if name in _RATE_KEYS and name in section else None
    if text and not names_in(text).isdisjoint(scope.variables):
        remedy = f"Write {name}: 1, and intensity: {text[:QUOTED]}"
        section.refuse(name, f"this is a constant, and cannot follow t or a state. {remedy}")
        return None
    reader = number(scope.parameters, parameter.allows, parameter.rule)
    if parameter.form == "sides":
        return _by_side(section, name, reader)
    if parameter.form == "number":
        return section.required(name, reader)
    items = section.required(name, listed(reader), "a value, or a list of them")
    if items is None:
        return None
    return Parsed([item.value for item in items], [item.stored for item in items])


def _by_side(section: Section, name: str, reader: Reader[Parsed]) -> Parsed | None:
    """Read the pair of values for z > 0 and for z < 0. One value stands for both."""
    if name in section and section.values[name].entries:
        sides = section.section(name, ["plus", "minus"])
        plus = sides.required("plus", reader)
        minus = sides.required("minus", reader)
    else:
        plus = minus = section.required(name, reader, "its value, or {plus: ..., minus: ...}")
    if plus is None or minus is None:
        return None
    stored = {"plus": plus.stored, "minus": minus.stored}
    return Parsed((plus.value, minus.value), plus.stored if plus.stored == minus.stored else stored)


def _density(section: Section, scope: Scope) -> Parsed:
    """Read a measure whose density is an expression of z."""
    support: Parsed | None = Parsed((-math.inf, math.inf), ["-inf", "inf"])
    if "support" in section:
        support = section.required("support", lambda element: _support(element, scope))
    density = _by_side(section, "density", expression(("z",), scope.parameters))
    if support is None or density is None:
        return _STAND_IN
    plus, minus = density.value
    measure = Measure(typed_side(plus, 1.0, support.value), typed_side(minus, -1.0, support.value))
    if not any(measure) and (plus.constant != 0 or minus.constant != 0):
        reason = "no mass was found. Set measure.support around the density"
        raise SettingError(("density",), reason)
    stored = {"type": "density", "density": density.stored, "support": support.stored}
    return Parsed(Part(measure), stored)


def _support(element: Element, scope: Scope) -> Parsed:
    support = interval(scope.parameters, "[-1, 1] or [0, inf]")(element)
    if any(end and math.isfinite(end) and not SCALE.allows(abs(end)) for end in support.value):
        raise InputError("an end must be 0, inf, or of a size from 1e-12 to 1e12")
    return support
