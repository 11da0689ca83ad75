"""Which states of an equation can move which others.

A state *reads* those that stand in its coefficients. It *depends* on itself, on those that it
reads, and on all that they depend on. The formulas alone tell this. States go by their places.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

from levysim.model.expressions.tree import ZERO, Expression
from levysim.model.expressions.variables import STATE_VARIABLES, states_in
from levysim.model.sde import Sde

Places = tuple[int, ...]  # of some states, ascending


def places_in(*expressions: Expression) -> Places:
    variables = {variable for expression in expressions for variable in states_in(expression)}
    return tuple(sorted(map(STATE_VARIABLES.index, variables)))


def coefficients_of(sde: Sde, state: int) -> list[Expression]:
    """Those that move it. A driver without mass moves nothing."""
    diffusions = (term.coefficients[state] for term in sde.brownian_terms)
    jumps = (term.coefficients[state] for term in sde.jump_terms if any(term.measure))
    return [sde.states[state].drift, *diffusions, *jumps, *_rules_of(sde, state)]


def _rules_of(sde: Sde, state: int) -> Iterator[Expression]:
    """What else decides its path: the rates of its jumps, its events, its walls and the stop."""
    variable = sde.variables[state]
    for driver, intensity in sde.intensities.items():
        if sde.jump_terms[driver].coefficients[state] != ZERO:
            yield intensity.expression
    for event in sde.events:
        yield from (value for changed, value in event.changes if changed == variable)
    if sde.states[state].is_reflected:
        yield Expression(variable)
    if sde.stop is not None:
        yield sde.stop


def read_by(sde: Sde, state: int) -> Places:
    return places_in(*coefficients_of(sde, state))


def sources_of(sde: Sde, states: Iterable[int]) -> Places:
    """All that these states depend on."""
    found = set(states)
    unexamined = list(found)
    while unexamined:
        new = set(read_by(sde, unexamined.pop())) - found
        found |= new
        unexamined += new
    return tuple(sorted(found))


def moved_by(sde: Sde, source: int) -> Places:
    """All that depend on this state."""
    return tuple(state for state in range(len(sde.states)) if source in sources_of(sde, [state]))


@lru_cache(maxsize=32)
def feedback_groups(sde: Sde) -> tuple[Places, ...]:
    """The states, parted so that those of a group all depend on one another.

    In some order of the groups, the equation's Jacobian is block triangular. So its eigenvalues are
    those of the groups.
    """
    groups: dict[Places, list[int]] = {}  # two states depend on each other if their sources agree
    for state in range(len(sde.states)):
        groups.setdefault(sources_of(sde, [state]), []).append(state)
    return tuple(map(tuple, groups.values()))


def observed_sources(sde: Sde) -> Places:
    """The states on which the observed expression depends. If it has none, all."""
    return sources_of(sde, places_in(sde.observed) or range(len(sde.states)))


@lru_cache(maxsize=32)
def observed_part(sde: Sde) -> Sde:
    """The equation with all states at rest on which the observed expression does not depend."""
    sources = observed_sources(sde)
    if len(sources) == len(sde.states):
        return sde

    def kept(coefficients: Iterable[Expression]) -> tuple[Expression, ...]:
        return tuple(part if place in sources else ZERO for place, part in enumerate(coefficients))

    drifts = kept(state.drift for state in sde.states)
    states = [replace(state, drift=drift) for state, drift in zip(sde.states, drifts, strict=True)]
    motions = [replace(term, coefficients=kept(term.coefficients)) for term in sde.brownian_terms]
    drivers = [replace(term, coefficients=kept(term.coefficients)) for term in sde.jump_terms]
    return replace(
        sde,
        states=tuple(states),
        brownian_terms=tuple(term for term in motions if set(term.coefficients) != {ZERO}),
        jump_terms=tuple(drivers),
    )
