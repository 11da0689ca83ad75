"""Numbers read off a whole path, each kept as one running tally.

A new kind is one subclass of `Functional`, and one entry in `readings.KINDS`. Its formulas are
written on `Lanes`, so both engines run them. A reading may stand inside another, where it means its
value so far: see `nesting`. Those that read only some dates are in `on_dates`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.coordinates import split
from levysim.model.expressions.intervals import ANYTHING, Interval, range_of
from levysim.model.expressions.tree import Expression, X, apply
from levysim.model.expressions.variables import States
from levysim.model.moves import TINY, Move, Stretch


def inner_variable(place: int) -> str:
    """What a reading's expression calls the one at this place of its `inner`."""
    return f"reading {place}"


@dataclass(frozen=True)
class Functional(ABC):
    of: Expression  # in t, the states, and the `inner` readings
    horizon: float
    inner: tuple["Functional", ...] = field(default=(), kw_only=True)

    needs_extremes: ClassVar[bool] = False

    @property
    def inner_by_variable(self) -> dict[str, "Functional"]:
        return {inner_variable(place): reading for place, reading in enumerate(self.inner)}

    @property
    def so_far(self) -> "Functional":
        """The same reading, with a tally that is right for the part of the path behind it."""
        return self

    @cached_property
    def without_readings(self) -> Expression:
        """Roughly `of`, in t and the states alone. It shows what a grid must resolve."""
        inner = self.inner_by_variable.items()
        return self.of.substituted(**{name: reading.without_readings for name, reading in inner})

    def of_the_start(self, start: States) -> Floats:
        """The value of `of` there."""
        inner = {name: reading.at_start(start) for name, reading in self.inner_by_variable.items()}
        return self.of.on_grid(t=0.0, **start, **inner)

    @property
    def dates(self) -> tuple[float, ...]:
        """Times after the start that must be nodes."""
        return ()

    @property
    def needs_lifetime(self) -> bool:
        """Whether a part of the path can decide something about it."""
        return self.needs_extremes

    @property
    def weight_of_a_constant(self) -> float:
        """Its value if `of` is 1."""
        return 1.0

    @property
    def weight_to_come(self) -> Expression | None:
        """If its tally is a running sum: the part of `weight_of_a_constant` after the time t."""
        return None

    @abstractmethod
    def at_start(self, start: States) -> Floats: ...

    @abstractmethod
    def updated(self, tally: Lanes, step: Move) -> Lanes: ...

    def if_it_stayed_at(self, states: States) -> Floats:
        """Roughly, its value on a path that jumps to these states and stays."""
        inner = self._inner_if_it_stayed_at(states)
        return self.weight_of_a_constant * self.of.on_grid(t=self.horizon, **states, **inner)

    def _inner_if_it_stayed_at(self, states: States) -> States:
        return {name: read.if_it_stayed_at(states) for name, read in self.inner_by_variable.items()}

    @property
    def possible_values(self) -> Interval:
        # A part of an integral lies between 0 and the whole.
        ranges = {"t": Interval(0.0, self.horizon)}
        for name, reading in self.inner_by_variable.items():
            low, high = reading.possible_values
            ranges[name] = Interval(min(low, 0.0), max(high, 0.0))
        low, high = range_of(self.of, ranges)
        return Interval(self.weight_of_a_constant * low, self.weight_of_a_constant * high)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        """What it could have come to, on paths that ceased to be finite after `lifetime`."""
        return ANYTHING

    def highest(self, margin: Expression, peaks: tuple[float, ...]) -> "Functional":
        """The greatest value of another expression over the times that this one reads."""
        return replace(Approach.of_margin(margin, self.horizon, peaks), inner=self.inner)

    @cached_property
    def between_nodes(self) -> Expression:
        """`of`, where the inner readings are known only as they were at the step's start.

        An inner extreme includes the very place that is being read, so sup(x) - x stays positive.
        """
        updated = {
            name: apply(reading.pick.__name__, Expression(name), reading.of)
            for name, reading in self.inner_by_variable.items()
            if isinstance(reading, Extreme) and not reading.inner
        }
        return self.of.substituted(**updated)


@dataclass(frozen=True)
class Extreme(Functional):
    pick: np.ufunc
    peaks: tuple[float, ...]  # coordinates at which `of` has an extreme of this kind

    needs_extremes = True

    def at_start(self, start: States) -> Floats:
        return self.of_the_start(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        coordinate, profile = split(self.between_nodes)
        stretch = step.along(coordinate)
        inside = [stretch.low, stretch.high]
        if profile == X:
            inside = [stretch.high if self.pick is np.maximum else stretch.low]
        inside += stretch.nearest(self.peaks)

        if "t" in profile.variables:
            # The middle suits an extreme inside the step. One at either end is read there.
            places = [_place(_time_of(step, stretch, x), x, step.first) for x in inside]
        else:
            places = [_place(step.middle, x, step.first) for x in inside]

        extreme = tally
        for place in places + _places_at_the_end(step, stretch, profile):
            extreme = self.pick(extreme, profile(**place))
        return np.where(step.survives, extreme, tally)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        return at_least_as_extreme(self.pick, tally, self.possible_values)


def _place(t: Lanes, coordinate: Lanes, readings: States) -> States:
    """The variables of a profile."""
    return {**readings, "t": t, "x": coordinate}


def _places_at_the_end(step: Move, stretch: Stretch, profile: Expression) -> list[States]:
    """If a profile has nothing but its coordinate, the extremes have seen all before the jump."""
    places = []
    if profile.variables - {"x"}:
        places.append(_place(step.end, stretch.before_jump, step.before_jump))
    if step.after_jump is not None:
        places.append(_place(step.end, stretch.after_jump, step.after_jump))
    return places


def at_least_as_extreme(pick: np.ufunc, tally: Floats, possible: Interval) -> Interval:
    return Interval(pick(tally, possible.low), pick(tally, possible.high))


def _time_of(step: Move, stretch: Stretch, extreme: Lanes) -> Lanes:
    """About when the path was there: nearer to the end whose value is nearer."""
    from_start = abs(extreme - stretch.first)
    from_end = abs(extreme - stretch.before_jump)
    return step.start + (step.end - step.start) * (from_start / (from_start + from_end + TINY))


@dataclass(frozen=True)
class Approach(Extreme):
    """The greatest margin of a switch. It sees between nodes only if another reading does."""

    until: float  # a node, or infinity

    needs_extremes = False

    @classmethod
    def of_margin(
        cls, margin: Expression, horizon: float, peaks: tuple[float, ...], until: float = math.inf
    ) -> "Approach":
        return cls(margin, horizon, np.maximum, peaks, until)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        highest = super().updated(tally, step)
        if self.until == math.inf:
            return highest
        return np.where(step.end <= self.until, highest, tally)


@dataclass(frozen=True)
class Integral(Functional):
    weight: float

    @property
    def weight_of_a_constant(self) -> float:
        return self.weight * self.horizon

    @property
    def weight_to_come(self) -> Expression | None:
        time_left = apply("subtract", Expression(self.horizon), Expression("t"))
        return apply("multiply", Expression(self.weight), time_left)

    def at_start(self, start: States) -> Floats:
        return zeros(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        return tally + self._both_ends(step) * ((step.end - step.start) * (self.weight / 2))

    def _both_ends(self, step: Move) -> Lanes:
        """By the midpoint in time, where a singular t^(-1/2) is finite, and the trapezium in x."""
        return self.of(t=step.middle, **step.first) + self.of(t=step.middle, **step.before_jump)


@dataclass(frozen=True)
class Mean(Integral):
    """Its weight is 1 / horizon."""

    @property
    def so_far(self) -> Functional:
        return MeanSoFar(self.of, self.horizon, self.weight, inner=self.inner)


@dataclass(frozen=True)
class MeanSoFar(Mean):
    weight_to_come = None

    def at_start(self, start: States) -> Floats:
        return self.of_the_start(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        earlier = np.where(step.start > 0, tally * step.start, 0.0)  # `of` may be infinite at 0
        integral = earlier + self._both_ends(step) * (0.5 * (step.end - step.start))
        return np.where(step.end > step.start, integral / step.end, tally)


@dataclass(frozen=True)
class First(Functional):
    """A passage inside a step is given the step's middle."""

    bands: tuple[float, ...]  # a coordinate in each bounded interval where the condition holds
    needs_extremes = True

    def at_start(self, start: States) -> Floats:
        return _time_if(self.of_the_start(start), 0.0, math.inf)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        coordinate, profile = split(self.between_nodes)
        stretch = step.along(coordinate)
        inside = [stretch.low, stretch.high, *stretch.nearest(self.bands)]

        # The latest come first, so that the earliest has the last word.
        time: Lanes = math.inf
        for place in reversed(_places_at_the_end(step, stretch, profile)):
            time = _time_if(profile(**place), step.end, time)
        for x in reversed(inside):
            holds = profile(**_place(step.middle, x, step.first))
            time = _time_if(holds, step.passage_time, time)
        return np.where((tally == math.inf) & step.survives, time, tally)

    def if_it_stayed_at(self, states: States) -> Floats:
        holds = self.of.on_grid(t=0.0, **states, **self._inner_if_it_stayed_at(states))
        return _time_if(holds, 0.0, math.inf)

    @property
    def possible_values(self) -> Interval:
        return Interval(0.0, math.inf)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        soonest = np.nextafter(lifetime, math.inf)
        return Interval(np.where(tally == math.inf, soonest, tally), tally)


@dataclass(frozen=True)
class End(First):
    """The time at which the equation's stop, which is `of`, has ended the path."""

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        return np.where(step.has_ended, step.end, tally)


def zeros(start: States) -> Floats:
    return np.zeros_like(start["x"])


def _time_if(holds: Lanes, t: Lanes, otherwise: Lanes) -> Lanes:
    """NaN where the condition is undefined."""
    return np.where(holds == 0, otherwise, np.where(holds == holds, t, math.nan))
