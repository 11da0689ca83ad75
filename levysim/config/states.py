"""The states of an equation as they are typed: under `sde.states`, or as the one state x of `sde`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.fields import Section
from levysim.config.parameters import NAME_RULE
from levysim.config.written import Config, Parameters, Written, expression, interval, number
from levysim.errors import InputError
from levysim.model.expressions.parser import FUNCTIONS, NAME, Variables, parse
from levysim.model.expressions.tree import ZERO, Expression, Z
from levysim.model.expressions.variables import MAX_STATES, STATE_VARIABLES
from levysim.model.functionals import KINDS
from levysim.model.start import RandomStart, draw_functions
from levysim.model.state import State

STATE_KEYS = ("drift", "diffusion", "jump", "x0", "compensate", "bounds")
COMPENSATED_UP_TO = {"all": inf, "small": 1.0, "none": 0.0}
UNNAMED = ""  # the noise of a coefficient that is one expression, and no mapping

_LARGEST_START = 1e300  # so that a first step need not overflow
_MEANINGS = {
    "t": "the time",
    "T": "the end of time",
    "t0": "the start of time",
    "z": "the size of a jump",
    "e": "Euler's number",
    **dict.fromkeys(["pi", "π"], "the number pi"),
    **dict.fromkeys(["method", "path"], "a column of simulate's files"),
}
_OTHER_FUNCTIONS = (*KINDS, "normal", "uniform", "and", "or")


@dataclass(frozen=True)
class TypedState:
    """Its expressions are in the typed time, which does not yet count from t0."""

    state: State
    diffusions: Mapping[str, Expression]  # by the name of the Brownian motion
    jumps: Mapping[str, Expression]  # by the name of the driver, or UNNAMED for `measure`
    section: Section
    config: Config


def names_of_states(sde: Section, parameters: Parameters) -> list[str]:
    """Those under `sde.states`, with each name checked."""
    section = sde.section("states", None, required="{x: {drift: v}, v: {drift: -x, diffusion: 1}}")
    if len(section.values) > MAX_STATES:
        sde.refuse("states", f"there are {len(section.values):,}, and the limit is {MAX_STATES}")
        return []
    for name in section.values:
        if not re.fullmatch(NAME, name):
            section.refuse(name, NAME_RULE)
        elif name in _MEANINGS:
            section.refuse(name, f"{name} is {_MEANINGS[name]}. Rename the state")
        elif name.lower() in FUNCTIONS or name.lower() in _OTHER_FUNCTIONS:
            section.refuse(name, f"{name.lower()} is a function in expressions. Rename the state")
        elif name in parameters:
            section.refuse(name, "a parameter has this name too. Rename one of the two")
    return list(section.values)


def variables_for(names: list[str]) -> dict[str, str]:
    """Those of a drift, by the names that are typed."""
    return {"t": "t"} | dict(zip(names, STATE_VARIABLES, strict=False))


def read_state(
    section: Section,
    name: str,
    variables: Mapping[str, str],
    parameters: Parameters,
    compensate: str | None,
) -> TypedState:
    """`compensate` is the default of a state under `sde.states`, and None for the plain form.

    After a mistake, defaults stand in for what could not be read.
    """
    is_plain = compensate is None
    no_coefficient = Written({}, "0")
    drift = section.read("drift", _coefficient(variables, parameters), Written(ZERO, "0"))
    diffusion = _by_noise(section, "diffusion", variables, parameters, no_coefficient)
    default_jump = Written({UNNAMED: Z}, "z") if is_plain else no_coefficient
    jump = _by_noise(section, "jump", {**variables, "z": "z"}, parameters, default_jump)
    x0 = section.read("x0", lambda element: _start(element, parameters), Written(0.0, 0.0))
    drift = drift or Written(ZERO, "0")
    x0 = x0 or Written(0.0, 0.0)
    config = {"drift": drift.text, "diffusion": diffusion.text, "jump": jump.text, "x0": x0.text}

    # A key that came after the first release is left out at its default: see `fingerprint`.
    if "compensate" in section and not is_plain:
        compensate = section.read("compensate", fields.keyword(COMPENSATED_UP_TO))
        config["compensate"] = compensate
    bounds = None
    if "bounds" in section:
        bounds = section.read("bounds", lambda element: interval(element, parameters, "[0, inf]"))
    if bounds:
        config["bounds"] = bounds.text

    is_random = isinstance(x0.value, RandomStart)
    state = State(
        name=name,
        x0=x0.value.typical if is_random else x0.value,
        random_start=x0.value if is_random else None,
        drift=drift.value,
        compensated_up_to=COMPENSATED_UP_TO[compensate or "all"],
        bounds=bounds.value if bounds else (-inf, inf),
    )
    _refuse_start_out_of_bounds(section, state)
    diffusions = {motion or name: value for motion, value in diffusion.value.items()}
    return TypedState(state, diffusions, jump.value, section, config)


def _coefficient(variables: Variables, parameters: Parameters) -> Callable[[Element], Written]:
    def read(element: Element) -> Written:
        _refuse_list(element)
        return expression(variables, parameters)(element)

    return read


def _refuse_list(element: Element) -> None:
    if element.items is not None:
        raise InputError(
            "this must be a single value. For a system, give each state its own under sde.states, "
            "as states: {x: {drift: v}, v: {drift: -x, diffusion: 1}}"
        )


def _by_noise(
    section: Section, key: str, variables: Variables, parameters: Parameters, default: Written
) -> Written:
    """A coefficient as expressions by the names of their noises."""
    reader = _coefficient(variables, parameters)
    if key not in section:
        return default
    if not section.values[key].entries:
        single = section.read(key, reader)
        return Written({UNNAMED: single.value}, single.text) if single else default

    named = section.section(key, None)
    read = {}
    for noise in named.values:
        if not re.fullmatch(NAME, noise):
            named.refuse(noise, NAME_RULE)
        elif written := named.read(noise, expression(variables, parameters)):
            read[noise] = written
    values = {noise: written.value for noise, written in read.items()}
    return Written(values, {noise: written.text for noise, written in read.items()})


def _start(element: Element, parameters: Parameters) -> Written:
    _refuse_list(element)
    text = " ".join(fields.text(element).split())
    draws: list[str] = []
    functions = draw_functions(draws)
    if not re.search(rf"\b({'|'.join(functions)}) ?\(", text.lower()):
        rule = "must be within ±1e300"
        return number(parameters, lambda x: abs(x) <= _LARGEST_START, rule)(element)
    start = RandomStart(parse(text, (), parameters, functions), tuple(draws))
    if not (np.abs(start.spread) <= _LARGEST_START).all():
        raise InputError("it is undefined, or beyond ±1e300, for some of its draws")
    return Written(start, text)


def _refuse_start_out_of_bounds(section: Section, state: State) -> None:
    low, high = state.bounds
    outside = state.starts[(state.starts < low) | (state.starts > high)]
    if len(outside):
        what = f"can be {outside[0]:.3g}" if state.random_start else f"is {state.x0:g}"
        section.refuse("bounds", f"x0 {what}, which lies outside them. Change one of the two")
