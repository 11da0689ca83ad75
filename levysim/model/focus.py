"""The coordinate whose extremes between nodes matter most, and the levels that it may reach."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from levysim.model.boundaries import boundaries
from levysim.model.coordinates import split
from levysim.model.expressions.tree import Expression, X
from levysim.model.expressions.variables import states_in
from levysim.model.functionals import Extreme, First, Functional
from levysim.model.sde import Sde

Target = float | Functional  # a level, or a running extreme, which is one too


class Focus(NamedTuple):
    coordinate: Expression
    above: tuple[Target, ...]  # that matter when it rises to them
    below: tuple[Target, ...]


def focus_of(sde: Sde, readings: Sequence[Functional]) -> Focus | None:
    """That of the stop, or else of a wall, or else of the first reading that has one."""
    found = [focus for focus in _candidates(sde, readings) if states_in(focus.coordinate)]
    if not found:
        return None
    same = [focus for focus in found if focus.coordinate == found[0].coordinate]
    above = dict.fromkeys(target for focus in same for target in focus.above)
    below = dict.fromkeys(target for focus in same for target in focus.below)
    return Focus(found[0].coordinate, tuple(above), tuple(below))


def _candidates(sde: Sde, readings: Sequence[Functional]) -> Iterator[Focus]:
    if sde.stop is not None:
        yield from _of_a_condition(sde.stop)
    for variable, state in zip(sde.variables, sde.states, strict=True):
        if state.is_reflected:
            floor, ceiling = state.walls
            above = (ceiling,) if math.isfinite(ceiling) else ()
            below = (floor,) if math.isfinite(floor) else ()
            yield Focus(Expression(variable), above, below)
    for reading in readings:
        if reading.inner or not reading.needs_extremes:
            continue
        if isinstance(reading, First):
            yield from _of_a_condition(reading.of)
        elif isinstance(reading, Extreme):
            coordinate, profile = split(reading.of)
            if profile != X:
                continue
            if reading.pick.__name__ == "maximum":
                yield Focus(coordinate, above=(reading,), below=())
            else:
                yield Focus(coordinate, above=(), below=(reading,))


def _of_a_condition(condition: Expression) -> Iterator[Focus]:
    for boundary in boundaries(condition):
        if boundary.above or boundary.below:
            yield Focus(boundary.coordinate, boundary.above, boundary.below)
