"""The boundary of a condition, as levels that some coordinate must reach.

A stopped path rests on the first float at which its condition holds. So under `x > 1` and under
`x >= 1` alike, a quantity that repeats the condition finds it true.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.coordinates import split
from levysim.model.expressions.features import resolving_points
from levysim.model.expressions.switches import margin_of
from levysim.model.expressions.tree import ONE, Expression
from levysim.model.moves import TINY

_MOST_LEVELS = 8  # each costs every step a comparison. With more, the margin is followed.
_FAR_SAMPLES = np.geomspace(1e15, 1e308, 300)  # beyond the points that resolve an expression
_BITS = 64  # of a float, and so the halvings that lead from any two to two neighbours
_SIGN_BIT = np.int64(-(2**63))


class Boundary(NamedTuple):
    """One way for a condition to come true."""

    condition: Expression
    coordinate: Expression  # in t and the states
    above: tuple[float, ...]  # ascending: the levels at which it does as the coordinate rises
    below: tuple[float, ...]  # and as that falls


@lru_cache(maxsize=64)
def boundaries(condition: Expression) -> tuple[Boundary, ...]:
    return tuple(_boundaries(condition))


def _boundaries(condition: Expression) -> Iterator[Boundary]:
    coordinate, profile = split(condition)
    is_an_or = condition.head == "if" and condition.arguments[1] == ONE
    if is_an_or and (coordinate.arguments or "t" in profile.variables):
        either, _, other = condition.arguments
        yield from _boundaries(either)
        yield from _boundaries(other)
        return
    if profile.variables == {"x"}:
        above, below = _levels(profile)
        if len(above) + len(below) <= _MOST_LEVELS:
            yield Boundary(condition, coordinate, above, below)
            return
    yield Boundary(condition, margin_of(condition), above=(TINY,), below=())


def _levels(profile: Expression) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The least and the greatest float of each interval on which a condition in x holds."""

    def holds(x: Floats) -> np.ndarray:
        return profile.on_grid(x=x) == 1

    points = resolving_points(profile)
    middles = (points[1:] + points[:-1]) / 2
    samples = np.unique(np.concatenate([points, middles, _FAR_SAMPLES, -_FAR_SAMPLES]))
    changes = np.diff(holds(samples).astype(int))
    starts = np.flatnonzero(changes > 0)
    ends = np.flatnonzero(changes < 0)
    above = _outermost(holds, inside=samples[starts + 1], outside=samples[starts])
    below = _outermost(holds, inside=samples[ends], outside=samples[ends + 1])
    return tuple(above.tolist()), tuple(below.tolist())


def _outermost(holds: Function, inside: Floats, outside: Floats) -> Floats:
    """By bisection on the floats' ranks, which also finds a level of exactly 0."""
    inner = _rank(inside.view(np.int64))
    outer = _rank(outside.view(np.int64))
    for _ in range(_BITS):
        middle = (inner >> 1) + (outer >> 1) + (inner & outer & 1)  # their sum could overflow
        is_inside = holds(_rank(middle).view(np.float64))
        inner = np.where(is_inside, middle, inner)
        outer = np.where(is_inside, outer, middle)
    levels = _rank(inner).view(np.float64)
    # The float next to 0 is subnormal, and processors are slow on those.
    return np.sign(levels) * np.maximum(np.abs(levels), TINY)


def _rank(bits: np.ndarray) -> np.ndarray:
    """From a float's bits to its place among the floats, or back."""
    return np.where(bits < 0, _SIGN_BIT - bits, bits)
