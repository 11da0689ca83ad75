"""Path functionals, such as sup X, ∫ X dt and a first passage time.

Each is computed step by step in one number for each path, its *accumulator*. A new kind is one
subclass of `Functional`, and one entry in `quantity.KINDS`. Its formulas are written on `Lanes`, so
both engines run them. Those that use only some dates are in `on_dates`.

A functional may stand inside another, as in sup(sup(x) - x), where it means its value so far. The
inner one is updated first. The outer one then sees it as it sees a state: with one value at the
step's start, one before the jump and one after it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.expressions.intervals import ANYTHING, Interval, range_of
from levysim.expressions.tree import Expression, States, X, apply
from levysim.sde.brownian_bridge import TINY, Move, Segment
from levysim.sde.coordinates import split


@dataclass(frozen=True)
class Functional(ABC):
    """A functional of the process f(t, X_t) on [0, horizon], where f is `of`."""

    of: Expression  # in t, the states, and the `inner` functionals
    horizon: float
    inner: tuple["Functional", ...] = field(default=(), kw_only=True)

    needs_extremes: ClassVar[bool] = False  # whether it needs the Brownian bridge between nodes

    @property
    def inner_by_variable(self) -> dict[str, "Functional"]:
        return {inner_variable(index): inner for index, inner in enumerate(self.inner)}

    @property
    def so_far(self) -> "Functional":
        """This is the same functional, with its value on [0, t] as the accumulator at each t."""
        return self

    @cached_property
    def without_functionals(self) -> Expression:
        """This is `of` with each inner functional replaced by its argument, as a rough proxy."""
        named = self.inner_by_variable.items()
        return self.of.substituted(**{name: inner.without_functionals for name, inner in named})

    def of_the_start(self, start: States) -> Floats:
        """Return f(0, X_0)."""
        values = {name: inner.at_start(start) for name, inner in self.inner_by_variable.items()}
        return self.of.on_grid(t=0.0, **start, **values)

    @property
    def dates(self) -> tuple[float, ...]:
        """These times after the start must be nodes."""
        return ()

    @property
    def needs_lifetime(self) -> bool:
        """This holds if the part of a path before its failure can bound the value."""
        return self.needs_extremes

    @property
    def weight_of_a_constant(self) -> float:
        """This is the functional's value for f = 1."""
        return 1.0

    @property
    def weight_to_come(self) -> Expression | None:
        """For a running sum, this is the part of `weight_of_a_constant` after the time t."""
        return None

    def at_start(self, start: States) -> Floats:
        """Return the accumulator at t = 0, of shape (paths,)."""
        return np.zeros_like(start["x"])

    @abstractmethod
    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        """Return the accumulator after one more step."""

    def if_it_stayed_at(self, states: States, start: States) -> Floats:
        """Return roughly its value on a path that jumps from `start` to `states` and stays."""
        inner = self._inner_if_it_stayed_at(states, start)
        return self.weight_of_a_constant * self.of.on_grid(t=self.horizon, **states, **inner)

    def _inner_if_it_stayed_at(self, states: States, start: States) -> States:
        named = self.inner_by_variable.items()
        return {name: inner.if_it_stayed_at(states, start) for name, inner in named}

    @property
    def possible_values(self) -> Interval:
        """This interval holds all its values, by interval arithmetic."""
        ranges = {"t": Interval(0.0, self.horizon)}
        for name, inner in self.inner_by_variable.items():
            # A part of an integral lies between 0 and the whole.
            low, high = inner.possible_values
            ranges[name] = Interval(min(low, 0.0), max(high, 0.0))
        low, high = range_of(self.of, ranges)
        return Interval(self.weight_of_a_constant * low, self.weight_of_a_constant * high)

    def after_a_failure(self, accumulator: Floats, lifetime: Floats) -> Interval:
        """Return the values that it could have taken on paths that failed after `lifetime`."""
        return ANYTHING

    def highest(self, level_set: Expression, peaks: tuple[float, ...]) -> "Functional":
        """Return the supremum of a level-set function over the times that this functional uses."""
        return replace(
            LevelSetSupremum.of_level_set(level_set, self.horizon, peaks), inner=self.inner
        )

    @cached_property
    def between_nodes(self) -> Expression:
        """This is `of` inside a step, where inner functionals are known only at the step's start.

        An inner extreme includes the present value, so that sup(x) - x is never negative.
        """
        updated = {
            name: apply(inner.pick.__name__, Expression(name), inner.of)
            for name, inner in self.inner_by_variable.items()
            if isinstance(inner, Extreme) and not inner.inner
        }
        return self.of.substituted(**updated)


@dataclass(frozen=True)
class Extreme(Functional):
    """The supremum or the infimum of f(t, X_t), including the Brownian bridges between nodes."""

    pick: np.ufunc  # np.maximum or np.minimum
    peaks: tuple[float, ...]  # coordinates at which `of` has an extreme of this kind

    needs_extremes = True

    def at_start(self, start: States) -> Floats:
        return self.of_the_start(start)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        coordinate, profile = split(self.between_nodes)
        segment = step.along(coordinate)
        inside = [segment.low, segment.high]
        if profile == X:
            inside = [segment.high if self.pick is np.maximum else segment.low]
        inside += segment.nearest(self.peaks)

        if "t" in profile.variables:
            # The middle suits an extreme inside the step. One at either end takes that time.
            points = [_point(_time_of(step, segment, x), x, step.first) for x in inside]
        else:
            points = [_point(step.middle, x, step.first) for x in inside]

        extreme = accumulator
        for point in points + _points_at_the_end(step, segment, profile):
            extreme = self.pick(extreme, profile(**point))
        return np.where(step.survives, extreme, accumulator)

    def if_it_stayed_at(self, states: States, start: States) -> Floats:
        value = super().if_it_stayed_at
        return self.pick(value(start, start), value(states, start))

    def after_a_failure(self, accumulator: Floats, lifetime: Floats) -> Interval:
        return at_least_as_extreme(self.pick, accumulator, self.possible_values)


@dataclass(frozen=True)
class LevelSetSupremum(Extreme):
    """The supremum of a kink's level-set function, which tells how near a path came to the kink.

    It includes the bridges between nodes only if another functional needs them.
    """

    until: float  # a node, or infinity

    needs_extremes = False

    @classmethod
    def of_level_set(
        cls,
        level_set: Expression,
        horizon: float,
        peaks: tuple[float, ...],
        until: float = math.inf,
    ) -> "LevelSetSupremum":
        return cls(level_set, horizon, np.maximum, peaks, until)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        highest = super().updated(accumulator, step)
        if self.until == math.inf:
            return highest
        return np.where(step.end <= self.until, highest, accumulator)


@dataclass(frozen=True)
class Integral(Functional):
    """The integral weight × ∫ f(t, X_t) dt."""

    weight: float

    @property
    def weight_of_a_constant(self) -> float:
        return self.weight * self.horizon

    @property
    def weight_to_come(self) -> Expression | None:
        time_left = apply("subtract", Expression(self.horizon), Expression("t"))
        return apply("multiply", Expression(self.weight), time_left)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        return accumulator + self._both_ends(step) * ((step.end - step.start) * (self.weight / 2))

    def _both_ends(self, step: Move) -> Lanes:
        """Return twice the integrand, by the trapezium rule in x and the midpoint rule in t.

        A singular factor such as t^(-1/2) is finite at the midpoint.
        """
        return self.of(t=step.middle, **step.first) + self.of(t=step.middle, **step.before_jump)


@dataclass(frozen=True)
class Mean(Integral):
    """The time average of f(t, X_t), an integral whose weight is 1 / horizon."""

    @property
    def so_far(self) -> Functional:
        return MeanSoFar(self.of, self.horizon, self.weight, inner=self.inner)


@dataclass(frozen=True)
class MeanSoFar(Mean):
    """The time average over [0, t]."""

    weight_to_come = None

    def at_start(self, start: States) -> Floats:
        return self.of_the_start(start)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        # At t = 0 the accumulator is `of` itself, which may be infinite there.
        earlier = np.where(step.start > 0, accumulator * step.start, 0.0)
        integral = earlier + self._both_ends(step) * (0.5 * (step.end - step.start))
        return np.where(step.end > step.start, integral / step.end, accumulator)


@dataclass(frozen=True)
class First(Functional):
    """The first passage time inf{t: the condition `of` holds}, which is infinite if there is none.

    A passage inside a step is timed at the step's middle.
    """

    bands: tuple[float, ...]  # a coordinate in each bounded interval where the condition holds
    needs_extremes = True

    def at_start(self, start: States) -> Floats:
        return _time_if(self.of_the_start(start), 0.0, math.inf)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        coordinate, profile = split(self.between_nodes)
        segment = step.along(coordinate)
        inside = [segment.low, segment.high, *segment.nearest(self.bands)]

        # The latest come first, so that the earliest overwrites them.
        time: Lanes = math.inf
        for point in reversed(_points_at_the_end(step, segment, profile)):
            time = _time_if(profile(**point), step.end, time)
        for x in reversed(inside):
            holds = profile(**_point(step.middle, x, step.first))
            time = _time_if(holds, step.passage_time, time)
        return np.where((accumulator == math.inf) & step.survives, time, accumulator)

    def if_it_stayed_at(self, states: States, start: States) -> Floats:
        holds = self.of.on_grid(t=0.0, **states, **self._inner_if_it_stayed_at(states, start))
        return _time_if(holds, 0.0, math.inf)

    @property
    def possible_values(self) -> Interval:
        return Interval(0.0, math.inf)

    def after_a_failure(self, accumulator: Floats, lifetime: Floats) -> Interval:
        soonest = np.nextafter(lifetime, math.inf)
        return Interval(np.where(accumulator == math.inf, soonest, accumulator), accumulator)


@dataclass(frozen=True)
class End(First):
    """The time at which the equation's stop, which is `of`, ended the path."""

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        return np.where(step.has_ended, step.end, accumulator)


class AccumulatorUpdate:
    """The accumulators after one step, each computed when it is first asked for."""

    def __init__(self, accumulators: Mapping[Functional, Lanes], move: Move) -> None:
        self._accumulators = accumulators
        self._move = move
        self._updated: dict[Functional, Lanes] = {}
        self._without_jump: AccumulatorUpdate | None = None

    def updated(self, functional: Functional) -> Lanes:
        if functional not in self._updated:
            move = self._with_inner_values(functional) if functional.inner else self._move
            self._updated[functional] = functional.updated(self._accumulators[functional], move)
        return self._updated[functional]

    def _before_the_jump(self, functional: Functional) -> Lanes:
        if self._move.after_jump is None:
            return self.updated(functional)
        if self._without_jump is None:
            self._without_jump = AccumulatorUpdate(
                self._accumulators, replace(self._move, after_jump=None)
            )
        return self._without_jump.updated(functional)

    def _with_inner_values(self, outer: Functional) -> Move:
        move = self._move
        first = dict(move.first)
        before_jump = dict(move.before_jump)
        last = dict(move.last)
        for name, inner in outer.inner_by_variable.items():
            first[name] = self._accumulators[inner]
            before_jump[name] = self._before_the_jump(inner)
            last[name] = self.updated(inner)
        after_jump = None if move.after_jump is None else last
        return replace(move, first=first, before_jump=before_jump, after_jump=after_jump)


def inner_variable(index: int) -> str:
    """Return the variable by which a functional's expression calls `inner[index]`."""
    return f"reading {index}"  # checkpoints' names hash this spelling


def with_inner(functionals: Iterable[Functional]) -> tuple[Functional, ...]:
    """Return these functionals and their inner ones, each once and after all inside it."""
    found: dict[Functional, None] = {}
    for functional in functionals:
        found.update(dict.fromkeys([*with_inner(functional.inner), functional]))
    return tuple(found)


def at_least_as_extreme(pick: np.ufunc, accumulator: Floats, possible: Interval) -> Interval:
    """Return the range of an extreme whose value so far is `accumulator`."""
    return Interval(pick(accumulator, possible.low), pick(accumulator, possible.high))


def _point(t: Lanes, coordinate: Lanes, inner_values: States) -> States:
    """Return the values of a profile's variables."""
    return {**inner_values, "t": t, "x": coordinate}


def _points_at_the_end(step: Move, segment: Segment, profile: Expression) -> list[States]:
    """Return the points just before and after the jump at which a profile must be evaluated.

    For a profile of the coordinate alone, the bridge's extremes cover the one before the jump.
    """
    points = []
    if profile.variables - {"x"}:
        points.append(_point(step.end, segment.before_jump, step.before_jump))
    if step.after_jump is not None:
        values = (*segment.passing, segment.after_jump)
        points += [_point(step.end, value, step.after_jump) for value in values]
    return points


def _time_of(step: Move, segment: Segment, extreme: Lanes) -> Lanes:
    """Return about when the path took this extreme: nearer to the end whose value is nearer."""
    from_start = abs(extreme - segment.first)
    from_end = abs(extreme - segment.before_jump)
    return step.start + (step.end - step.start) * (from_start / (from_start + from_end + TINY))


def _time_if(holds: Lanes, t: Lanes, otherwise: Lanes) -> Lanes:
    """Return t where the condition holds, `otherwise` where it fails, and NaN where undefined."""
    return np.where(holds == 0, otherwise, np.where(holds == holds, t, math.nan))
