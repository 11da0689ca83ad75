"""The keys `measure` and `drivers`, and the jump terms that the states make of them."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from levysim.config.fields import Section
from levysim.config.measure import read_measure
from levysim.config.parameters import NAME_RULE
from levysim.config.states import UNNAMED, TypedState
from levysim.config.written import Config, Parameters
from levysim.model.expressions.parser import NAME
from levysim.model.expressions.tree import ZERO, Expression
from levysim.model.measures import Measure
from levysim.model.sde import JumpTerm

MAX_DRIVERS = 16  # every jump evaluates the coefficients of all
_NO_MEASURE = Measure(None, None)


class Drivers(NamedTuple):
    terms: tuple[JumpTerm, ...]
    config: Config
    warnings: list[str]


def read_drivers(root: Section, states: Sequence[TypedState], parameters: Parameters) -> Drivers:
    """After a mistake, a measure without mass stands in."""
    measure = read_measure(root, "measure", parameters)
    measures = {UNNAMED: measure.value or _NO_MEASURE}
    config = {"measure": measure.text}
    for name, written in _named_measures(root, parameters).items():
        measures[name] = written.value or _NO_MEASURE
        config.setdefault("drivers", {})[name] = written.text

    has_measure = measure.text != []
    jumps = [_jumps_of(state, list(measures)[1:], has_measure) for state in states]
    terms = []
    warnings = []
    for name, of_the_driver in measures.items():
        coefficients = tuple(by_driver.get(name, ZERO) for by_driver in jumps)
        is_used = any(name in by_driver for by_driver in jumps)
        if is_used and (name or has_measure):
            terms.append(JumpTerm(name, of_the_driver, coefficients))
        elif name or has_measure:
            unused = f"The driver {name}" if name else "The measure"
            warnings.append(f"{unused} is in no state's jump, and so has no effect.")

    if not has_measure:
        warnings += _of_jumps_without_a_measure(states)
    if not terms:
        coefficients = tuple(by_driver.get(UNNAMED, ZERO) for by_driver in jumps)
        terms.append(JumpTerm(UNNAMED, _NO_MEASURE, coefficients))
    return Drivers(tuple(terms), config, warnings)


def _named_measures(root: Section, parameters: Parameters) -> Config:
    section = root.section("drivers", None)
    if len(section.values) > MAX_DRIVERS:
        root.refuse("drivers", f"there are {len(section.values):,}, and the limit is {MAX_DRIVERS}")
        return {}
    if "type" in section and section.values["type"].entries is None:
        root.refuse("drivers", "each driver needs a name, as {J: {type: poisson, rate: 2}}")
        return {}
    for name in section.values:
        if not re.fullmatch(NAME, name):
            section.refuse(name, NAME_RULE)
    return {name: read_measure(section, name, parameters) for name in section.values}


def _jumps_of(state: TypedState, drivers: list[str], has_measure: bool) -> dict[str, Expression]:
    """By driver. In a mapping, `measure` names the measure."""
    jumps = {}
    for name, coefficient in state.jumps.items():
        if name == "measure" and has_measure and name not in drivers:
            jumps[UNNAMED] = coefficient
        elif name in drivers:
            jumps[name] = coefficient
        elif name != UNNAMED:
            state.section.section("jump", None).refuse(name, _unknown_driver(name, drivers))
        elif state.config["jump"] == "0" and state.section.key != ("sde",):
            continue  # which the stored config writes for none
        elif drivers and not has_measure and coefficient != ZERO:
            example = f"{{{drivers[0]}: {state.config['jump'][:60]}}}"
            state.section.refuse(
                "jump", f"there is no `measure`. Name a driver, as jump: {example}"
            )
        else:
            jumps[UNNAMED] = coefficient
    return jumps


def _unknown_driver(name: str, drivers: list[str]) -> str:
    if not drivers:
        return (
            f"unknown driver. Add drivers: {{{name}: {{type: poisson, rate: 2}}}}, or another type"
        )
    by_lower_case = {driver.lower(): driver for driver in drivers}
    if near := difflib.get_close_matches(name.lower(), by_lower_case, 1):
        return f"unknown driver. Did you mean {by_lower_case[near[0]]!r}?"
    return f"unknown driver. The drivers are {', '.join(drivers)}"


def _of_jumps_without_a_measure(states: Sequence[TypedState]) -> list[str]:
    warnings = []
    for state in states:
        is_plain = state.section.key == ("sde",)
        is_default = state.config["jump"] == "0" or (is_plain and state.config["jump"] == "z")
        if UNNAMED in state.jumps and not is_default:
            key = ".".join((*state.section.key, "jump"))
            warnings.append(f"There is no measure, so there are no jumps and {key} has no effect.")
    return warnings
