"""The dependency graph of an equation's states.

State i *reads* state j if X_j appears in anything that moves X_i: a coefficient, an intensity, an
event or the stop. The *sources* of a state are itself and all that it reads, directly or through
others. They solve an equation of their own, whatever the other states do. The graph is read off the
formulas, and its vertices are the states' indices. Some functions take variables instead.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeVar

from levysim.expressions.tree import STATE_VARIABLES, ZERO, Expression, states_in
from levysim.sde.equation import BrownianTerm, JumpTerm, Sde
from levysim.sde.state import WHOLE_LINE

Indices = tuple[int, ...]  # indices of states, ascending
_Term = TypeVar("_Term", BrownianTerm, JumpTerm)


class _Graph(NamedTuple):
    """The edges and their reflexive transitive closure, each by state."""

    reads: tuple[Indices, ...]
    sources: tuple[Indices, ...]


def indices_in(*expressions: Expression) -> Indices:
    """Return the indices of the states that appear in these expressions."""
    variables = {variable for expression in expressions for variable in states_in(expression)}
    return tuple(sorted(map(STATE_VARIABLES.index, variables)))


def coefficients_of(sde: Sde, state: int) -> list[Expression]:
    """Return all expressions that decide a state's path, with its drift first."""
    variable = sde.variables[state]
    found = [sde.states[state].drift]
    found += [term.coefficients[state] for term in sde.brownian_terms]
    found += [term.coefficients[state] for term in sde.jump_terms if any(term.measure)]
    for driver, intensity in sde.intensities.items():
        if sde.jump_terms[driver].coefficients[state] != ZERO:
            found.append(intensity.expression)
    for event in sde.events:
        if value := dict(event.changes).get(variable):
            found += filter(None, [value, event.condition])
    if sde.states[state].is_reflected:  # a wall's push depends on the state itself
        found.append(Expression(variable))
    if sde.stop is not None:
        found.append(sde.stop)
    return found


def rest_between_jumps(sde: Sde, variables: Iterable[str]) -> bool:
    """Tell whether these states have no drift, no diffusion and no compensator."""
    states = set(map(sde.variables.index, variables))
    parts = (part for part in sde.continuous_coefficients if part.state in states)
    jumps = (jump for jump in sde.jump_coefficients if jump.state in states)
    is_compensated = any(any(jump.measure) and jump.compensated_up_to > 0 for jump in jumps)
    return all(part.expression == ZERO for part in parts) and not is_compensated


def read_by(sde: Sde, state: int) -> Indices:
    """Return the states that this one reads directly."""
    return _graph(sde).reads[state]


def sources_of(sde: Sde, states: Iterable[int]) -> Indices:
    """Return these states and all on which they depend."""
    sources = _graph(sde).sources
    return tuple(sorted({source for state in states for source in sources[state]}))


def moved_by(sde: Sde, source: int) -> Indices:
    """Return this state and all that depend on it."""
    return tuple(state for state, sources in enumerate(_graph(sde).sources) if source in sources)


def feedback_groups(sde: Sde) -> tuple[Indices, ...]:
    """Return the strongly connected components: groups of states that all depend on one another.

    In some order of the groups, the equation's Jacobian is block triangular. So its eigenvalues are
    those of the groups.
    """
    groups: dict[Indices, list[int]] = {}  # two states depend on each other if their sources agree
    for state, sources in enumerate(_graph(sde).sources):
        groups.setdefault(sources, []).append(state)
    return tuple(map(tuple, groups.values()))


def source_variables(sde: Sde, variables: Iterable[str]) -> tuple[str, ...]:
    """Return the variables of these states and of their sources, in the equation's order."""
    sources = sources_of(sde, map(sde.variables.index, variables))
    return tuple(sde.variables[source] for source in sources)


def feedback_group_of(sde: Sde, variable: str) -> tuple[str, ...]:
    """Return the variables of this state's feedback group, which includes the state."""
    index = sde.variables.index(variable)
    group = next(group for group in feedback_groups(sde) if index in group)
    return tuple(sde.variables[member] for member in group)


def subsystem(sde: Sde, kept: Indices) -> Sde:
    """Return the equation of the `kept` states, which must include their own sources.

    The other states keep their indices and stand still. Brownian motions that moved only those are
    dropped. Drivers keep their indices, by which a method's plan knows them.
    """
    if len(kept) == len(sde.states):
        return sde

    def on_kept_states(term: _Term) -> _Term:
        by_state = enumerate(term.coefficients)
        return replace(term, coefficients=tuple(c if i in kept else ZERO for i, c in by_state))

    states = (
        state if index in kept else replace(state, drift=ZERO, random_start=None, walls=WHOLE_LINE)
        for index, state in enumerate(sde.states)
    )
    motions = map(on_kept_states, sde.brownian_terms)
    variables = {sde.variables[index] for index in kept}
    events = (
        replace(event, changes=tuple(change for change in event.changes if change[0] in variables))
        for event in sde.events
    )
    return replace(
        sde,
        states=tuple(states),
        brownian_terms=tuple(term for term in motions if set(term.coefficients) != {ZERO}),
        jump_terms=tuple(map(on_kept_states, sde.jump_terms)),
        events=tuple(event for event in events if event.changes),
    )


def observed_sources(sde: Sde) -> Indices:
    """Return the sources of the observed expression, or all states if it names none."""
    return sources_of(sde, indices_in(sde.observed) or range(len(sde.states)))


@lru_cache(maxsize=32)
def observed_part(sde: Sde) -> Sde:
    """Return the subsystem on which the observed expression depends."""
    return subsystem(sde, observed_sources(sde))


@lru_cache(maxsize=64)
def _graph(sde: Sde) -> _Graph:
    states = range(len(sde.states))
    reads = tuple(indices_in(*coefficients_of(sde, state)) for state in states)
    sources = [{state, *reads[state]} for state in states]
    for via in states:  # Warshall's algorithm
        for found in sources:
            if via in found:
                found |= sources[via]
    return _Graph(reads, tuple(tuple(sorted(found)) for found in sources))
