"""Which states can matter to a quantity.

A quantity depends on the states that it reads, and on all that those depend on (see `influence`).
Together they solve an equation of their own, whatever the other states do. States go by their
variables here, as they do in a quantity.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

from levysim.model import influence
from levysim.model.expressions.tree import ZERO, Expression
from levysim.model.expressions.variables import states_in
from levysim.model.measures import Measure
from levysim.model.quantities import Quantity
from levysim.model.sde import BrownianTerm, JumpTerm, Sde
from levysim.model.state import WHOLE_LINE, State

_Term = TypeVar("_Term", BrownianTerm, JumpTerm)


def coefficients_of(sde: Sde, variable: str) -> list[Expression]:
    """Those that move this state."""
    return influence.coefficients_of(sde, sde.variables.index(variable))


def states_behind(sde: Sde, variables: Iterable[str]) -> tuple[str, ...]:
    """These states and all that they depend on, in the equation's order."""
    places = influence.sources_of(sde, map(sde.variables.index, variables))
    return tuple(sde.variables[place] for place in places)


def loop_of(sde: Sde, variable: str) -> tuple[str, ...]:
    """This state, and those that both move it and feel it."""
    place = sde.variables.index(variable)
    group = next(group for group in influence.feedback_groups(sde) if place in group)
    return tuple(sde.variables[member] for member in group)


def states_read(quantity: Quantity) -> set[str]:
    """At T or in a reading. A quantity that reads none counts as reading the first."""
    expressions = (quantity.expression, *(reading.of for reading in quantity.functionals))
    return set().union(*map(states_in, expressions)) or {"x"}


@lru_cache(maxsize=64)
def restricted(sde: Sde, *quantities: Quantity) -> Sde:
    """The equation as far as these quantities depend on it.

    The other states keep their places and stand still. Noises that moved only those are dropped.
    """
    kept = states_behind(sde, set().union(*map(states_read, quantities)))
    if kept == sde.variables:
        return sde

    def still_acting(terms: Iterable[_Term]) -> Iterator[_Term]:
        for term in terms:
            by_state = zip(sde.variables, term.coefficients, strict=True)
            coefficients = tuple(part if name in kept else ZERO for name, part in by_state)
            if any(part != ZERO for part in coefficients):
                yield replace(term, coefficients=coefficients)

    states = tuple(
        state if variable in kept else _at_rest(state)
        for variable, state in zip(sde.variables, sde.states, strict=True)
    )
    events = (
        replace(event, changes=tuple(change for change in event.changes if change[0] in kept))
        for event in sde.events
    )
    no_jumps = JumpTerm("", Measure(None, None), (ZERO,) * len(states))
    return replace(
        sde,
        states=states,
        brownian_terms=tuple(still_acting(sde.brownian_terms)),
        jump_terms=tuple(still_acting(sde.jump_terms)) or (no_jumps,),
        events=tuple(event for event in events if event.changes),
    )


def _at_rest(state: State) -> State:
    return replace(state, drift=ZERO, random_start=None, walls=WHOLE_LINE)
