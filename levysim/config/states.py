"""The keys of one state: under `sde.states`, or those of the one state x in `sde`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.parameters import NAME_RULE
from levysim.config.sections import Section
from levysim.config.written import Config, Parameters, Written, expression, interval, number
from levysim.errors import InputError
from levysim.model.expressions.cursor import ExpressionError
from levysim.model.expressions.parser import parse
from levysim.model.expressions.tokens import NAME, names_in
from levysim.model.expressions.tree import ZERO, Expression, Z
from levysim.model.expressions.variables import STATE_VARIABLES
from levysim.model.start import RandomStart, draw_functions
from levysim.model.state import WHOLE_LINE, State

COMPENSATED_UP_TO = {"all": inf, "small": 1.0, "none": 0.0}
UNNAMED = ""  # the noise of a coefficient that is one expression, and no mapping
NO_COEFFICIENT = "0"  # which the stored config writes for a noise that a state does not have

_LARGEST_START = 1e300  # so that a first step need not overflow
_AT_ZERO = Written(0.0, 0.0)


class Scope(NamedTuple):
    """The names that a state's keys may use."""

    states: Sequence[str]
    parameters: Parameters
    drivers: Sequence[str]

    @property
    def variables(self) -> dict[str, str]:
        """Those of a drift, by the names that are typed."""
        return {"t": "t"} | dict(zip(self.states, STATE_VARIABLES, strict=False))


@dataclass(frozen=True)
class TypedState:
    """Its expressions are in the typed time, which does not yet count from t0."""

    state: State
    diffusions: Mapping[str, Expression]  # by the name of the Brownian motion
    jumps: Mapping[str, Expression]  # by the name of the driver, or UNNAMED for `measure`
    section: Section
    config: Config

    @property
    def is_plain(self) -> bool:
        return _is_plain(self.section)


def _is_plain(section: Section) -> bool:
    return section.key == ("sde",)


def read_state(section: Section, name: str, scope: Scope, compensate: str) -> TypedState:
    """`compensate` is that of `sde`. After a mistake, defaults stand in for what was not read."""
    section.drop_if_empty("bounds", "reflect")
    no_drift = Written(ZERO, NO_COEFFICIENT)
    no_noise = Written({}, NO_COEFFICIENT)
    default_jump = Written({UNNAMED: Z}, "z") if _is_plain(section) else no_noise
    of_the_states = expression(scope.variables, scope.parameters)

    drift = section.read("drift", of_the_states, no_drift) or no_drift
    diffusion = _by_noise(section, "diffusion", of_the_states, "{W1: 0.2, W2: 0.1}") or no_noise
    jump = _by_noise(section, "jump", _jump_reader(scope), "{J: z, K: -z}") or default_jump
    x0 = section.read("x0", lambda element: _start(element, scope.parameters), _AT_ZERO)
    start = x0 or _AT_ZERO
    config = {"drift": drift.text, "diffusion": diffusion.text, "jump": jump.text, "x0": start.text}

    # A key that came after the first release is left out at its default: see `fingerprint`.
    if "compensate" in section and not _is_plain(section):
        compensate = section.read("compensate", fields.keyword(COMPENSATED_UP_TO)) or compensate
        config["compensate"] = compensate
    limits = {key: _limits(section, key, scope.parameters) for key in ("bounds", "reflect")}
    config |= {key: written.text for key, written in limits.items() if written.text}
    bounds = limits["bounds"].value
    walls = limits["reflect"].value

    is_random = isinstance(start.value, RandomStart)
    state = State(
        name=name,
        x0=start.value.typical if is_random else start.value,
        random_start=start.value if is_random else None,
        drift=drift.value,
        compensated_up_to=COMPENSATED_UP_TO[compensate],
        bounds=(max(bounds[0], walls[0]), min(bounds[1], walls[1])),
        walls=walls,
    )
    if x0:  # or else its mistake is told already
        for key, written in limits.items():
            _refuse_start_outside(section, key, written.value, state)
    diffusions = {}
    if diffusion.text != NO_COEFFICIENT:
        # An UNNAMED motion is the state's own, and takes its name.
        diffusions = {motion or name: b for motion, b in diffusion.value.items()}
    return TypedState(state, diffusions, jump.value, section, config)


def _limits(section: Section, key: str, parameters: Parameters) -> Written:
    """[low, high] under this key, or else the whole line, with no text."""
    absent = Written(WHOLE_LINE, None)
    typed = section.read(key, lambda element: interval(element, parameters, "[0, inf]"), absent)
    return typed or absent


def _jump_reader(scope: Scope) -> Callable[[Element], Written]:
    """It knows the slip of writing a driver into the expression, as in z * J."""
    variables = scope.variables | {"z": "z"}

    def read(element: Element) -> Written:
        try:
            return expression(variables, scope.parameters)(element)
        except ExpressionError:
            unknown = names_in(element.text or "") - {*variables, *scope.parameters}
            for driver in scope.drivers:
                if driver in unknown:
                    raise InputError(
                        f"{driver} is a driver. Write it as the key, and z for the size of its "
                        f"jump, as jump: {{{driver}: 2 * z}}"
                    ) from None
            raise

    return read


def _by_noise(
    section: Section, key: str, reader: Callable[[Element], Written], example: str
) -> Written | None:
    """A coefficient as expressions by the names of their noises, or None if the key is absent.

    After a mistake 0 stands in, so that the noise is still known by its name.
    """
    if key not in section:
        return None
    element = section.values[key]
    mistaken = Written(ZERO, "")
    if element.items is not None:
        section.refuse(key, f"this is no list. For several noises, name each, as {example}")
        section.mistakes.strays.add(key)
        return Written({UNNAMED: ZERO}, "")
    if element.entries is None:
        single = section.read(key, reader) or mistaken
        return Written({UNNAMED: single.value}, single.text)

    named = section.section(key, None)
    read = {}
    for noise in named.values:
        if re.fullmatch(NAME, noise):
            read[noise] = named.read(noise, reader) or mistaken
        else:
            named.refuse(noise, NAME_RULE)
    if len(read) < len(element.entries):
        section.mistakes.strays.add(key)
    if not read:
        return Written({UNNAMED: ZERO}, NO_COEFFICIENT)
    values = {noise: written.value for noise, written in read.items()}
    return Written(values, {noise: written.text for noise, written in read.items()})


def _start(element: Element, parameters: Parameters) -> Written:
    text = fields.one_line(element)
    draws: list[str] = []
    functions = draw_functions(draws)
    if not re.search(rf"\b({'|'.join(functions)}) ?\(", text.lower()):
        rule = "must be within ±1e300"
        return number(parameters, lambda x: abs(x) <= _LARGEST_START, rule)(element)
    start = RandomStart(parse(text, (), parameters, functions), tuple(draws))
    if not (np.abs(start.spread) <= _LARGEST_START).all():
        raise InputError("it is undefined, or beyond ±1e300, for some of its draws")
    return Written(start, text)


def _refuse_start_outside(
    section: Section, key: str, limits: tuple[float, float], state: State
) -> None:
    low, high = limits
    outside = state.starts[(state.starts < low) | (state.starts > high)]
    if len(outside):
        what = f"can be {outside[0]:.3g}" if state.random_start else f"is {state.x0:g}"
        them = "them" if key == "bounds" else "these walls"
        section.refuse(key, f"x0 {what}, which lies outside {them}. Change one of the two")
