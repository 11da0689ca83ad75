"""The keys `measure` and `drivers`, and the jump terms that the states make of them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from levysim.config import hints
from levysim.config.document import QUOTED
from levysim.config.measure import TypedDriver, TypedMeasure, read_driver
from levysim.config.parameters import NAME_RULE
from levysim.config.sections import Section
from levysim.config.stable_laws import added_drift
from levysim.config.states import NO_COEFFICIENT, UNNAMED, TypedState
from levysim.config.written import Config, Parameters
from levysim.model.expressions.tokens import NAME
from levysim.model.expressions.tree import ZERO, Expression, apply
from levysim.model.intensity import Intensity
from levysim.model.measures import Measure, scaled
from levysim.model.sde import JumpTerm

MAX_DRIVERS = 16  # every jump evaluates the coefficients of all
_NO_MEASURE = Measure(None, None)
_EXAMPLE = "{type: poisson, rate: 2}"


class Drivers(NamedTuple):
    measures: Mapping[str, TypedDriver]  # by name. First UNNAMED, if there is a `measure`.
    are_known: bool  # or else a mistake hides some of their names
    config: Config

    @property
    def names(self) -> list[str]:
        """Those under `drivers`."""
        return [name for name in self.measures if name != UNNAMED]


class Jumps(NamedTuple):
    terms: tuple[JumpTerm, ...]
    drifts: tuple[Expression, ...]  # by state: its own, with any that its drivers bring
    warnings: list[str]


def read_drivers(root: Section, parameters: Parameters, variables: Mapping[str, str]) -> Drivers:
    """`variables` are those that an intensity may use."""
    measure = read_driver(root, "measure", parameters, variables)
    is_absent = measure.config == []
    measures = {} if is_absent else {UNNAMED: measure}
    config = {"measure": measure.config}

    earlier_mistakes = len(root.mistakes)
    section = _section_of_drivers(root)
    are_known = len(root.mistakes) == earlier_mistakes
    if section and section.values:
        named = {name: read_driver(section, name, parameters, variables) for name in section.values}
        measures |= named
        config["drivers"] = {name: typed.config for name, typed in named.items()}
    if sum(len(typed.parts) for typed in measures.values()) > MAX_DRIVERS + 1:  # with `measure`
        reason = "In a sum, each different intensity counts as a driver"
        root.refuse("drivers", f"the limit is {MAX_DRIVERS} drivers. {reason}")
    return Drivers(measures, are_known, config)


def _section_of_drivers(root: Section) -> Section | None:
    element = root.values.get("drivers")
    if element and element.entries is None:
        root.refuse("drivers", f"write each driver under its name, as {{J: {_EXAMPLE}}}")
        return None
    section = root.section("drivers", None)
    if len(section.values) > MAX_DRIVERS:
        root.refuse("drivers", f"there are {len(section.values):,}, and the limit is {MAX_DRIVERS}")
        return None
    if "type" in section and section.values["type"].text:
        root.refuse("drivers", f"each driver's keys stand under its name, as {{J: {_EXAMPLE}}}")
        return None
    for name in section.values:
        if not re.fullmatch(NAME, name):
            section.refuse(name, NAME_RULE)
        elif name == "measure":
            section.refuse(name, "in a jump, this name means the key `measure`. Rename the driver")
    return section


def jumps_of(states: Sequence[TypedState], drivers: Drivers) -> Jumps:
    """After a mistake, a measure without mass stands in."""
    by_state = [_by_driver(state, drivers) for state in states]
    drifts = [typed.state.drift for typed in states]
    terms = []
    warnings = []
    for name, measure in drivers.measures.items():
        if not any(name in by_driver for by_driver in by_state):
            unused = f"The driver {name}" if name else "The measure"
            warnings.append(f"{unused} is in no state's jump, and so has no effect.")
            continue
        coefficients = tuple(by_driver.get(name, ZERO) for by_driver in by_state)
        for part in measure.parts:
            terms.append(_term(name, part, coefficients))
            for place, state in enumerate(states):
                drift, of_the_laws = added_drift(state, coefficients[place], part.stable_laws)
                warnings += of_the_laws
                if drift != ZERO:
                    drifts[place] = apply("add", drifts[place], _at_its_rate(drift, part.intensity))

    if UNNAMED not in drivers.measures:
        warnings += _of_jumps_without_a_measure(states)
    if not terms:
        coefficients = tuple(by_driver.get(UNNAMED, ZERO) for by_driver in by_state)
        terms.append(JumpTerm(UNNAMED, _NO_MEASURE, coefficients))
    return Jumps(tuple(terms), tuple(drifts), warnings)


def _term(name: str, part: TypedMeasure, coefficients: tuple[Expression, ...]) -> JumpTerm:
    """A constant intensity needs no thinning. Any other gets its cap once the equation is whole."""
    measure = part.value or _NO_MEASURE
    factor = part.intensity.constant
    if factor is not None:
        return JumpTerm(name, scaled(measure, factor), coefficients)
    intensity = Intensity(part.intensity, measure) if any(measure) else None
    return JumpTerm(name, measure, coefficients, intensity)


def _at_its_rate(drift: Expression, intensity: Expression) -> Expression:
    """A drift that belongs to a driver's law is scaled as its measure is."""
    return apply("multiply", drift, apply("maximum", intensity, ZERO))


def _by_driver(state: TypedState, drivers: Drivers) -> dict[str, Expression]:
    """A state's jumps. In a mapping, `measure` names the measure."""
    section = state.section
    has_measure = UNNAMED in drivers.measures
    if not drivers.are_known or section.mistakes.has_strayed("drivers", "measure"):
        return {}
    jumps = {}
    for name, coefficient in state.jumps.items():
        if name == "measure" and has_measure:
            jumps[UNNAMED] = coefficient
        elif name in drivers.names:
            jumps[name] = coefficient
        elif name != UNNAMED:
            section.section("jump", None).refuse(name, _unknown_driver(name, drivers))
        elif state.config["jump"] == NO_COEFFICIENT and not state.is_plain:
            continue
        elif drivers.names and not has_measure and coefficient != ZERO:
            example = f'{{{drivers.names[0]}: "{state.config["jump"][:QUOTED]}"}}'
            section.refuse("jump", f"there is no `measure`. Name a driver, as jump: {example}")
        else:
            jumps[UNNAMED] = coefficient
    return jumps


def _unknown_driver(name: str, drivers: Drivers) -> str:
    if drivers.names:
        return f"unknown driver. {hints.among(name, drivers.names, 'drivers')}"
    if UNNAMED in drivers.measures:
        return "unknown driver. For the jumps of `measure`, write the expression without a name"
    if name == "measure":
        return f"there is no `measure`. Add measure: {_EXAMPLE}, or another type"
    return f"unknown driver. Add drivers: {{{name[:QUOTED]}: {_EXAMPLE}}}, or another type"


def _of_jumps_without_a_measure(states: Sequence[TypedState]) -> list[str]:
    warnings = []
    for state in states:
        defaults = (NO_COEFFICIENT, "z") if state.is_plain else (NO_COEFFICIENT,)
        if UNNAMED in state.jumps and state.config["jump"] not in defaults:
            key = ".".join((*state.section.key, "jump"))
            warnings.append(f"There is no measure, so there are no jumps and {key} has no effect.")
    return warnings
