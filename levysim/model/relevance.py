"""Which states can matter to a quantity.

A state *acts on* another if it stands in one of that one's coefficients. A quantity depends on the
states that it reads, and on all that act on those, directly or in turn. Together they solve an
equation of their own, whatever the other states do.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

from levysim.model.expressions.tree import ZERO, Expression
from levysim.model.expressions.variables import states_in
from levysim.model.measures import Measure
from levysim.model.quantities import Quantity
from levysim.model.sde import BrownianTerm, JumpTerm, Sde

_Term = TypeVar("_Term", BrownianTerm, JumpTerm)


def coefficients_of(sde: Sde, variable: str) -> Iterator[Expression]:
    """Those that move this state. A driver without mass moves nothing."""
    place = sde.variables.index(variable)
    yield sde.states[place].drift
    yield from (motion.coefficients[place] for motion in sde.brownian_terms)
    yield from (term.coefficients[place] for term in sde.jump_terms if any(term.measure))


def states_behind(sde: Sde, variables: Iterable[str]) -> tuple[str, ...]:
    """These states and all that act on them, in the equation's order."""
    found = set(variables)
    waiting = list(found)
    while waiting:
        for coefficient in coefficients_of(sde, waiting.pop()):
            new = set(states_in(coefficient)) - found
            found |= new
            waiting += new
    return tuple(variable for variable in sde.variables if variable in found)


def loop_of(sde: Sde, variable: str) -> tuple[str, ...]:
    """This state, and those that both act on it and feel it."""
    behind = states_behind(sde, [variable])
    return tuple(other for other in behind if variable in states_behind(sde, [other]))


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
        state if variable in kept else replace(state, drift=ZERO, random_start=None)
        for variable, state in zip(sde.variables, sde.states, strict=True)
    )
    no_jumps = JumpTerm("", Measure(None, None), (ZERO,) * len(states))
    return replace(
        sde,
        states=states,
        brownian_terms=tuple(still_acting(sde.brownian_terms)),
        jump_terms=tuple(still_acting(sde.jump_terms)) or (no_jumps,),
    )
