"""The coordinates whose extremes between nodes matter, and the levels that they may reach."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from levysim.expressions.tree import Expression, X, states_in
from levysim.functionals.functional import End, Extreme, First, Functional, with_inner
from levysim.sde.coordinates import split
from levysim.sde.equation import Sde
from levysim.sde.stopping import boundaries

Target = float | Functional  # a fixed level, or a running extreme


class BridgedCoordinate(NamedTuple):
    """A coordinate with noise, and the levels whose crossing between nodes matters."""

    coordinate: Expression
    above: tuple[Target, ...]  # the levels that matter when it rises to them
    below: tuple[Target, ...]  # and when it falls to them


def bridged_coordinates(sde: Sde, functionals: Sequence[Functional]) -> set[Expression]:
    """Return the noisy coordinates whose extremes a wall, a condition or a functional needs."""
    by_variable = zip(sde.variables, sde.states, strict=True)
    needed = [Expression(variable) for variable, state in by_variable if state.is_reflected]
    needed += [found.coordinate for each in sde.conditions for found in boundaries(each)]
    for functional in with_inner(functionals):
        if functional.needs_extremes and not isinstance(functional, End):
            needed.append(functional.between_nodes)
    return {part for expression in needed for part in _bridged_parts(sde, expression)}


def may_meet_two_boundaries(sde: Sde) -> bool:
    """Return whether one step's noise can reach both walls, or two boundaries of the stop."""
    for variable, state in zip(sde.variables, sde.states, strict=True):
        if state.has_two_walls and _has_noise(sde, Expression(variable)):
            return True
    if sde.stop is None:
        return False
    noisy = [found for found in boundaries(sde.stop) if _has_noise(sde, found.coordinate)]
    return sum(bool(found.above) + bool(found.below) for found in noisy) > 1


def bridged_levels(sde: Sde, functionals: Sequence[Functional]) -> tuple[BridgedCoordinate, ...]:
    """Return each coordinate with its levels: the conditions' first, and then the walls'."""
    by_coordinate: dict[Expression, BridgedCoordinate] = {}
    for coordinate, above, below in _candidates(sde, functionals):
        if _has_noise(sde, coordinate):
            known = by_coordinate.get(coordinate, BridgedCoordinate(coordinate, (), ()))
            by_coordinate[coordinate] = BridgedCoordinate(
                coordinate, known.above + above, known.below + below
            )
    return tuple(by_coordinate.values())


def _candidates(sde: Sde, functionals: Sequence[Functional]) -> Iterator[BridgedCoordinate]:
    for condition in sde.conditions:
        yield from _of_a_condition(condition)
    for variable, state in zip(sde.variables, sde.states, strict=True):
        if state.is_reflected:
            floor, ceiling = state.walls
            above = (ceiling,) if math.isfinite(ceiling) else ()
            below = (floor,) if math.isfinite(floor) else ()
            yield BridgedCoordinate(Expression(variable), above, below)
    for functional in functionals:
        if functional.inner or not functional.needs_extremes:
            continue
        if isinstance(functional, First):
            yield from _of_a_condition(functional.of)
        elif isinstance(functional, Extreme):
            coordinate, profile = split(functional.of)
            if profile != X:
                continue
            if functional.pick.__name__ == "maximum":
                yield BridgedCoordinate(coordinate, above=(functional,), below=())
            else:
                yield BridgedCoordinate(coordinate, above=(), below=(functional,))


def _of_a_condition(condition: Expression) -> Iterator[BridgedCoordinate]:
    for boundary in boundaries(condition):
        if boundary.above or boundary.below:
            yield BridgedCoordinate(boundary.coordinate, boundary.above, boundary.below)


def _bridged_parts(sde: Sde, expression: Expression) -> Iterator[Expression]:
    """Yield the coordinates into which `Move.along` takes the expression apart."""
    if not _has_noise(sde, expression):
        return
    coordinate = split(expression).coordinate
    if coordinate.head in ("minimum", "maximum"):
        for argument in coordinate.arguments:
            yield from _bridged_parts(sde, argument)
    elif coordinate != expression:
        yield from _bridged_parts(sde, coordinate)
    else:
        yield coordinate


def _has_noise(sde: Sde, expression: Expression) -> bool:
    """Return whether a Brownian motion or a driver moves one of its states."""
    noisy = {part.state for part in sde.diffusions}
    noisy |= {jump.state for jump in sde.jump_coefficients if any(jump.measure)}
    return any(sde.variables.index(variable) in noisy for variable in states_in(expression))
