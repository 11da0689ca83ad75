"""The states of the equation with their coefficients, and the Brownian motions that these name.

The states are those under `sde.states`. In the *plain form* there is no such key, and `sde` itself
holds the keys of the one state x.

Every expression depends on which states there are. So where a mistake hides that, no expression is
read, and the mistake is not followed by an unknown name in each of them.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.config import keys
from levysim.config.document import QUOTED, Element, plain
from levysim.config.edits import motions_in
from levysim.config.sections import (
    MAX_NAME_LENGTH,
    NAME_RULE,
    Config,
    Parsed,
    Reader,
    Section,
    expression,
    interval,
    keyword,
    number,
    one_line,
)
from levysim.errors import InputError
from levysim.expressions.parser import NAME, ExpressionError, Parameters, names_in, parse
from levysim.expressions.tree import MAX_STATES, STATE_VARIABLES, ZERO, Expression, Z, apply, sum_of
from levysim.expressions.vocabulary import FUNCTIONS
from levysim.functionals.quantity import KINDS
from levysim.sde.equation import BrownianTerm
from levysim.sde.state import WHOLE_LINE, RandomStart, State, draw_functions

COMPENSATED_UP_TO = {"all": math.inf, "small": 1.0, "none": 0.0}  # the largest |z| compensated
UNNAMED = ""  # the noise of a coefficient that is one expression, and no mapping
NO_COEFFICIENT = "0"  # which the stored config writes for a noise that a state does not have

_MAX_MOTIONS = 32  # each is one more normal at every node of every path
_LARGEST_START = 1e300  # so that a first step need not overflow
_SINGULAR = 1e-12  # an eigenvalue or a pivot as small as this is a rounded 0
_EXAMPLE = "{x: {drift: v}, v: {drift: -x, diffusion: 1}}"
_TAKEN_NAMES = {
    "t": "the time",
    "T": "the end of time",
    "t0": "the start of time",
    "z": "the size of a jump",
    "e": "Euler's number",
    **dict.fromkeys(["pi", "π"], "the number pi"),
    **dict.fromkeys(["method", "path"], "a column of simulate's files"),
}
# These keys hold mappings as a state does, and so would pass for states if indented too far.
_NEIGHBOURS = ("correlation", "parameters", "drivers", "measure", "quantities", "grids", "events")


class Scope(NamedTuple):
    """The names that an expression of the equation may use."""

    states: Sequence[str]
    parameters: Parameters
    drivers: Sequence[str] = ()

    @property
    def variables(self) -> dict[str, str]:
        """The variables t and the states, by their names in the config."""
        return {"t": "t"} | dict(zip(self.states, STATE_VARIABLES, strict=False))

    def expression(self, element: Element) -> Parsed:
        """Read an expression of t and the states."""
        return expression(self.variables, self.parameters)(element)


@dataclass(frozen=True)
class ParsedState:
    """A state as it was read. In its expressions, t does not yet count from t0."""

    state: State
    diffusions: Mapping[str, Expression]  # by the name of the Brownian motion
    jumps: Mapping[str, Expression]  # by the name of the driver, or UNNAMED for `measure`
    section: Section
    config: Config

    @property
    def is_plain(self) -> bool:
        return self.section.key == ("sde",)


def sections_of_states(sde: Section, parameters: Parameters) -> dict[str, Section]:
    """Return each state's section by its name, or none if a mistake hides which there are."""
    if "states" not in sde:
        is_hidden = "states" in sde.mistakes.hidden_keys or _refuse_vectors(sde)
        return {} if is_hidden else {"x": sde}
    if not any(value.entries or value.text for _, value in sde.values["states"].entries or []):
        sde.refuse("states", f"write each state's keys under its name, as {_EXAMPLE}")
        return {}

    earlier_mistakes = len(sde.mistakes)
    states = sde.section("states")
    if sde.exceeds("states", len(states.values), MAX_STATES, "states"):
        return {}
    for name, element in states.values.items():
        if proper_section := _proper_section(name, element):
            states.refuse(name, f"it belongs under {proper_section}: check its indentation")
            return {}  # its neighbours are mostly misplaced too
        if mistake := mistake_in_name(name, parameters, "state"):
            states.refuse(name, mistake)
    if len(sde.mistakes) > earlier_mistakes:
        return {}

    for key in keys.STATE:
        if key in sde and key != "compensate":  # which is the states' default
            first = next(iter(states.values))
            sde.mistakes.hidden_keys.add(key)
            sde.refuse(key, f"each state has its own. Move it under one, as sde.states.{first}")
    sections = {name: states.section(name, keys.STATE) for name in states.values}
    if any(element.text or element.items for element in states.values.values()):
        return {}  # its section has refused it
    return {} if "parameters" in sde.mistakes.hidden_keys else sections


def mistake_in_name(name: str, parameters: Parameters, kind: str) -> str:
    """Say why a state or a table, as `kind` says, cannot have this name. It is "" if it can."""
    if not (re.fullmatch(NAME, name) and name.isidentifier()):  # x² is a power
        return NAME_RULE
    if len(name) > MAX_NAME_LENGTH:
        return f"a {kind}'s name has at most {MAX_NAME_LENGTH} characters. Rename it"
    if name in _TAKEN_NAMES:
        return f"{name} is {_TAKEN_NAMES[name]}. Rename the {kind}"
    if name.lower() in (*FUNCTIONS, *KINDS, "normal", "uniform"):
        return f"{name.lower()} is a function in expressions. Rename the {kind}"
    if name.lower() in ("and", "or"):
        return f"{name.lower()} joins conditions in expressions. Rename the {kind}"
    if name in parameters:
        return "a parameter has this name too. Rename one of the two"
    return ""


def read_state(section: Section, name: str, scope: Scope, compensate: str) -> ParsedState:
    """Read one state. `compensate` is that of `sde`. After a mistake, defaults stand in."""
    is_plain = section.key == ("sde",)
    no_noise = Parsed({}, NO_COEFFICIENT)
    default_jump = Parsed({UNNAMED: Z}, "z") if is_plain else no_noise
    earlier_mistakes = len(section.mistakes)
    start = section.optional("x0", partial(_start, scope.parameters), Parsed(0.0, 0.0))
    knows_the_start = len(section.mistakes) == earlier_mistakes
    drift = section.optional("drift", scope.expression, Parsed(ZERO, NO_COEFFICIENT))
    diffusion = _by_noise(section, "diffusion", scope.expression, "{W1: 0.2, W2: 0.1}") or no_noise
    jump = _by_noise(section, "jump", partial(_jump, scope), "{J: z, K: -z}") or default_jump
    config = {
        "drift": drift.stored,
        "diffusion": diffusion.stored,
        "jump": jump.stored,
        "x0": start.stored,
    }

    # The other keys are stored only if they are given, so that fingerprints stay the same.
    if "compensate" in section and not is_plain:
        compensate = section.optional("compensate", keyword(*COMPENSATED_UP_TO), compensate)
        config["compensate"] = compensate
    limits = dict.fromkeys(["bounds", "reflect"], WHOLE_LINE)
    for key in limits:
        if given := section.optional(key, interval(scope.parameters, "[0, inf]"), None):
            limits[key], config[key] = given
    bounds, walls = limits.values()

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
    if knows_the_start:
        for key, (low, high) in limits.items():
            _refuse_start_outside(section, key, low, high, state)
    diffusions = {}
    if diffusion.stored != NO_COEFFICIENT:
        # An UNNAMED motion is the state's own, and takes its name.
        diffusions = {motion or name: b for motion, b in diffusion.value.items()}
    return ParsedState(state, diffusions, jump.value, section, config)


def brownian_terms(
    sde: Section, states: Sequence[ParsedState], parameters: Parameters
) -> tuple[tuple[BrownianTerm, ...], Config]:
    """Return the terms of independent Brownian motions, and the stored `sde.correlation`.

    The named motions are W = L B, where B has independent components and L is the Cholesky factor
    of the correlation matrix. So a state with the coefficients b_i has sum_i b_i L_ij for B_j.
    """
    names = list(dict.fromkeys(name for state in states for name in state.diffusions))
    key = "states" if "states" in sde else "diffusion"
    if sde.exceeds(key, len(names), _MAX_MOTIONS, "Brownian motions"):
        return (), {}
    matrix, config = _correlations(sde, names, states, parameters)
    terms = []
    for name, column in zip(names, _cholesky(matrix).T, strict=True):
        weights = dict(zip(names, column.tolist(), strict=True))
        coefficients = tuple(_weighted_diffusion(state, weights) for state in states)
        if any(coefficient != ZERO for coefficient in coefficients):
            terms.append(BrownianTerm(name, coefficients))
    return tuple(terms), config


def _refuse_vectors(sde: Section) -> bool:
    """Refuse, once, a plain form with values for several states. Return whether it has them."""
    for key, element in sde.values.items():
        is_a_list = element.items is not None and key in ("drift", "diffusion", "jump", "x0")
        is_by_state = bool(element.entries) and key in ("drift", "x0")
        if is_a_list or is_by_state:
            sde.refuse(
                key,
                "this must be a single value. For a system, give each state its own under "
                f"sde.states, as states: {_EXAMPLE}",
            )
            return True
    return False


def _proper_section(name: str, element: Element) -> str:
    """Say where an entry of `sde.states` belongs if it is a misplaced key, and "" for a state."""
    word = plain(name)
    if element.entries is not None and word not in _NEIGHBOURS:
        return ""
    return "a state's name" if word in keys.STATE else keys.sections_of(word, ("sde", "states"))


def _jump(scope: Scope, element: Element) -> Parsed:
    """Read a jump coefficient, and explain the slip of writing a driver into it, as in z * J."""
    variables = scope.variables | {"z": "z"}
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


def _by_noise(section: Section, key: str, reader: Reader[Parsed], example: str) -> Parsed | None:
    """Read a coefficient as expressions by the names of their noises. It is None if absent.

    After a mistake 0 stands in, so that the noise is still known by its name.
    """
    if key not in section:
        return None
    element = section.values[key]
    stand_in = Parsed(ZERO, "")
    if element.items is not None:
        section.refuse(key, f"this is no list. For several noises, name each, as {example}")
        section.mistakes.hidden_keys.add(key)
        return Parsed({UNNAMED: ZERO}, "")
    if element.entries is None:
        single = section.optional(key, reader, stand_in)
        return Parsed({UNNAMED: single.value}, single.stored)

    named = section.section(key)
    by_noise = {noise: named.optional(noise, reader, stand_in) for noise in named.identifiers()}
    if len(by_noise) < len(element.entries):
        section.mistakes.hidden_keys.add(key)
    if not by_noise:
        return Parsed({UNNAMED: ZERO}, NO_COEFFICIENT)
    values = {noise: parsed.value for noise, parsed in by_noise.items()}
    return Parsed(values, {noise: parsed.stored for noise, parsed in by_noise.items()})


def _start(parameters: Parameters, element: Element) -> Parsed:
    """Read `x0` as a number, or as a `RandomStart` if it calls normal(...) or uniform(...)."""
    text = one_line(element)
    draws: list[str] = []
    functions = draw_functions(draws)
    if not re.search(rf"\b({'|'.join(functions)}) ?\(", text.lower()):
        rule = "must be within ±1e300"
        return number(parameters, lambda x: abs(x) <= _LARGEST_START, rule)(element)
    start = RandomStart(parse(text, (), parameters, functions), tuple(draws))
    if not (np.abs(start.spread) <= _LARGEST_START).all():
        raise InputError("it is undefined, or beyond ±1e300, for some of its draws")
    return Parsed(start, text)


def _refuse_start_outside(
    section: Section, key: str, low: float, high: float, state: State
) -> None:
    outside = state.starts[(state.starts < low) | (state.starts > high)]
    if len(outside):
        what = f"can be {outside[0]:.3g}" if state.random_start else f"is {state.x0:g}"
        them = "them" if key == "bounds" else "these walls"
        section.refuse(key, f"x0 {what}, which lies outside {them}. Change one of the two")


def _weighted_diffusion(state: ParsedState, weights: dict[str, float]) -> Expression:
    parts = [
        apply("multiply", Expression(weights[name]), coefficient)
        for name, coefficient in state.diffusions.items()
        if coefficient != ZERO and weights[name]
    ]
    return sum_of(*parts)


def _correlations(
    sde: Section, names: list[str], states: Sequence[ParsedState], parameters: Parameters
) -> tuple[Floats, Config]:
    """Return the correlation matrix and its stored form. After a mistake it is the identity."""
    earlier_mistakes = len(sde.mistakes)
    matrix = np.eye(len(names))
    config = {}
    for (first, second), parsed in sorted(_pairs(sde, names, states, parameters).items()):
        matrix[first, second] = matrix[second, first] = parsed.value
        config[f"{names[first]} {names[second]}"] = parsed.stored
    if len(sde.mistakes) > earlier_mistakes or not config:
        return np.eye(len(names)), {}
    # The message names the fewest leading motions whose correlations are already impossible.
    for count in range(2, len(names) + 1):
        if np.linalg.eigvalsh(matrix[:count, :count])[0] < -_SINGULAR:
            sde.refuse(
                "correlation",
                "no Brownian motions have these correlations: the matrix of "
                f"{', '.join(names[:count])} is not positive semidefinite. A pair that is not "
                "listed has correlation 0",
            )
            return np.eye(len(names)), {}
    return matrix, config


def _pairs(
    sde: Section, names: list[str], states: Sequence[ParsedState], parameters: Parameters
) -> dict[tuple[int, int], Parsed]:
    """Read each correlation, by the indices of its two motions in ascending order."""
    # A mistake in a state's keys may hide a motion, which would then be called unknown.
    if "correlation" not in sde or "diffusion" in sde.mistakes.hidden_keys:
        return {}
    is_a_mapping = sde.values["correlation"].entries is not None
    section = sde.section("correlation") if is_a_mapping else None
    if section is None or any(len(motions_in(key)) != 2 for key in section.values):
        some_pair = " ".join(names[:2]) if len(names) > 1 else "W1 W2"
        rule = "write pairs of Brownian motions, with a space between the two"
        sde.refuse("correlation", f"{rule}, as {{{some_pair}: -0.7}}")
        return {}

    reader = number(parameters, lambda value: abs(value) <= 1, "must be from -1 to 1")
    by_indices = {}
    for key in section.values:
        pair = motions_in(key)
        if mistake := _mistake_in_pair(pair, names, states):
            section.refuse(key, mistake)
            continue
        first, second = sorted(map(names.index, pair))
        if (first, second) in by_indices:
            section.refuse(key, "this pair is given twice. Keep one of them")
        elif parsed := section.required(key, reader):
            by_indices[first, second] = parsed
    return by_indices


def _mistake_in_pair(pair: list[str], names: list[str], states: Sequence[ParsedState]) -> str:
    if pair[0] == pair[1]:
        return "a motion's correlation with itself is 1. Remove this pair"
    motions_by_state = {parsed.state.name: ", ".join(parsed.diffusions) for parsed in states}
    for name in pair:
        if name in names:
            continue
        unknown = f"unknown Brownian motion {name[:QUOTED]!r}"
        if motions_by_state.get(name):
            return f"{unknown}. That state's diffusion names {motions_by_state[name]}"
        if name in motions_by_state:
            return f"{unknown}. That state has no diffusion"
        if not names:
            return f"{unknown}. No state has a diffusion"
        return f"{unknown}. {keys.among(name, names, 'motions')}"
    return ""


def _cholesky(matrix: Floats) -> Floats:
    """Return a lower triangular L with L Lᵀ = matrix, which may be singular.

    LAPACK's routines refuse a singular matrix, as a correlation of 1 gives, or reorder its rows.
    """
    factor = np.zeros_like(matrix)
    for column in range(len(matrix)):
        for row in range(column, len(matrix)):
            explained = math.fsum(factor[row, :column] * factor[column, :column])
            rest = matrix[row, column] - explained
            if row > column:
                factor[row, column] = rest / factor[column, column]
            elif rest > _SINGULAR:
                factor[row, column] = math.sqrt(rest)
            else:  # this motion is a linear combination of the earlier ones
                break
    return factor
