"""Numbers read off a whole path, each kept as one running tally.

A new kind is one subclass of `Functional`, and one entry in `KINDS`. Its formulas are written on
`Lanes`, so both engines run them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.errors import InputError
from levysim.model.coordinates import nearest_peaks, split
from levysim.model.expressions.intervals import ANYTHING, Interval, range_of
from levysim.model.expressions.tree import Expression, X, apply
from levysim.model.expressions.variables import States
from levysim.model.moves import TINY, Move, Stretch

MAX_DATES = 10_000


@dataclass(frozen=True)
class Functional(ABC):
    of: Expression  # in t and the states
    horizon: float

    needs_extremes: ClassVar[bool] = False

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

    @abstractmethod
    def at_start(self, start: States) -> Floats: ...

    @abstractmethod
    def updated(self, tally: Lanes, step: Move) -> Lanes: ...

    def if_it_stayed_at(self, states: States) -> Floats:
        """Roughly, its value on a path that jumps to these states and stays."""
        return self.weight_of_a_constant * self.of.on_grid(t=self.horizon, **states)

    @property
    def possible_values(self) -> Interval:
        low, high = range_of(self.of, {"t": Interval(0.0, self.horizon)})
        return Interval(self.weight_of_a_constant * low, self.weight_of_a_constant * high)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        """What it could have come to, on paths that ceased to be finite after `lifetime`."""
        return ANYTHING

    def highest(self, margin: Expression, peaks: tuple[float, ...]) -> "Functional":
        """The greatest value of another expression over the times that this one reads."""
        return Approach.of_margin(margin, self.horizon, peaks)


@dataclass(frozen=True)
class Extreme(Functional):
    pick: np.ufunc
    peaks: tuple[float, ...]  # coordinates at which `of` has an extreme of this kind

    needs_extremes = True

    def at_start(self, start: States) -> Floats:
        return self.of.on_grid(t=0.0, **start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        coordinate, profile = split(self.of)
        stretch = step.along(coordinate)
        inside = [stretch.low, stretch.high]
        if profile == X:
            inside = [stretch.high if self.pick is np.maximum else stretch.low]
        inside += stretch.nearest(self.peaks)

        places = [(step.middle, x) for x in inside]
        if "t" in profile.variables:
            # The middle suits an extreme inside the step. One at either end is read there.
            places = [(_time_of(step, stretch, x), x) for x in inside]
            places.append((step.end, stretch.before_jump))
        if stretch.after_jump is not None:
            places.append((step.end, stretch.after_jump))

        extreme = tally
        for t, x in places:
            extreme = self.pick(extreme, profile(t=t, x=x))
        return np.where(step.survives, extreme, tally)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        return _at_least_as_extreme(self.pick, tally, self.possible_values)


def _at_least_as_extreme(pick: np.ufunc, tally: Floats, possible: Interval) -> Interval:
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

    def at_start(self, start: States) -> Floats:
        return _zeros(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        """By the midpoint in time, where a singular t^(-1/2) is finite, and the trapezium in x."""
        ends = self.of(t=step.middle, **step.first) + self.of(t=step.middle, **step.before_jump)
        return tally + ends * ((step.end - step.start) * (self.weight / 2))


@dataclass(frozen=True)
class First(Functional):
    """A passage inside a step is given the step's middle."""

    bands: tuple[float, ...]  # a coordinate in each bounded interval where the condition holds
    needs_extremes = True

    def at_start(self, start: States) -> Floats:
        return _time_if(self.of.on_grid(t=0.0, **start), 0.0, math.inf)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        coordinate, profile = split(self.of)
        stretch = step.along(coordinate)
        inside = [stretch.low, stretch.high, *stretch.nearest(self.bands)]
        places = [(step.middle, x) for x in inside]
        if "t" in profile.variables:  # otherwise the extremes have seen all before the jump
            places.append((step.end, stretch.before_jump))
        if stretch.after_jump is not None:
            places.append((step.end, stretch.after_jump))

        time: Lanes = math.inf
        for t, x in reversed(places):  # so that the earliest has the last word
            time = _time_if(profile(t=t, x=x), t, time)
        return np.where((tally == math.inf) & step.survives, time, tally)

    def if_it_stayed_at(self, states: States) -> Floats:
        return self.at_start(states)

    @property
    def possible_values(self) -> Interval:
        return Interval(0.0, math.inf)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        soonest = np.nextafter(lifetime, math.inf)
        return Interval(np.where(tally == math.inf, soonest, tally), tally)


@dataclass(frozen=True)
class OnDates(Functional):
    """Over count + 1 evenly spaced dates."""

    count: int
    combine: np.ufunc
    weight: float

    @property
    def dates(self) -> tuple[float, ...]:
        return tuple(self.horizon * (np.arange(1, self.count + 1) / self.count))

    @property
    def needs_lifetime(self) -> bool:
        return self.combine is not np.add

    def at_start(self, start: States) -> Floats:
        return self.weight * self.of.on_grid(t=0.0, **start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        if step.after_jump is None:
            return tally
        number = np.floor(step.end * (self.count / self.horizon) + 0.5)
        is_its_date = step.is_date & (step.end == self.horizon * (number / self.count))
        value = self.weight * self.of(t=step.end, **step.after_jump)
        return np.where(is_its_date & step.survives, self.combine(tally, value), tally)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        if self.combine is np.add:
            return ANYTHING
        return _at_least_as_extreme(self.combine, tally, self.possible_values)

    def highest(self, margin: Expression, peaks: tuple[float, ...]) -> Functional:
        return replace(self, of=margin, combine=np.maximum, weight=1.0)


@dataclass(frozen=True)
class At(Functional):
    time: float

    @property
    def dates(self) -> tuple[float, ...]:
        return (self.time,) if self.time else ()

    def at_start(self, start: States) -> Floats:
        return self.of.on_grid(t=0.0, **start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        if step.after_jump is None:
            return tally
        value = np.where(step.survives, self.of(t=step.end, **step.after_jump), math.nan)
        return np.where(step.is_date & (step.end == self.time), value, tally)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        is_unknown = np.isnan(tally)
        return Interval(
            np.where(is_unknown, -math.inf, tally), np.where(is_unknown, math.inf, tally)
        )

    def highest(self, margin: Expression, peaks: tuple[float, ...]) -> Functional:
        return replace(self, of=margin)


@dataclass(frozen=True)
class Lifetime(Functional):
    """The last node at which all states are finite."""

    def at_start(self, start: States) -> Floats:
        return _zeros(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        return np.where(step.survives, step.end, tally)


LIFETIME = Lifetime(X, math.inf)


@dataclass(frozen=True)
class Latest(Functional):
    """The value at the last node. Once that is not finite it stays so, as a state does."""

    def at_start(self, start: States) -> Floats:
        return self.of.on_grid(t=0.0, **start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        value = self.of(t=step.end, **(step.after_jump or step.before_jump))
        return np.where(abs(tally) < math.inf, value, tally)


def _zeros(start: States) -> Floats:
    return np.zeros_like(start["x"])


def _time_if(holds: Lanes, t: Lanes, otherwise: Lanes) -> Lanes:
    """NaN where the condition is undefined."""
    return np.where(holds == 0, otherwise, np.where(holds == holds, t, math.nan))


class Call(NamedTuple):
    """A use in an expression, whose time already counts from t0."""

    name: str
    arguments: tuple[Expression, ...]
    t0: float
    horizon: float
    start: States

    def only(self, form: str) -> Expression:
        if len(self.arguments) != 1:
            raise InputError(f"write {form}")
        return self.arguments[0]

    def date_count(self) -> int:
        count = self.arguments[-1].constant
        if len(self.arguments) != 2 or count is None or count % 1 or not 1 <= count <= MAX_DATES:
            raise InputError(
                f"write {self.name}(e), or {self.name}(e, m) for m + 1 dates, with a whole m from "
                f"1 to the limit of {MAX_DATES:,}"
            )
        return int(count)


def _extreme(call: Call) -> Functional:
    of = call.arguments[0]
    pick = np.maximum if call.name == "sup" else np.minimum
    if len(call.arguments) == 1:
        upright = of if call.name == "sup" else apply("negative", of)
        return Extreme(of, call.horizon, pick, nearest_peaks(upright, call.start))
    return OnDates(of, call.horizon, call.date_count(), pick, 1.0)


def _first(call: Call) -> Functional:
    condition = call.only("first(condition)")
    return First(condition, call.horizon, nearest_peaks(apply("absolute", condition), call.start))


def _mean(call: Call) -> Functional:
    if len(call.arguments) == 1:
        return Integral(call.arguments[0], call.horizon, 1 / call.horizon)
    count = call.date_count()
    return OnDates(call.arguments[0], call.horizon, count, np.add, 1 / (count + 1))


def _at(call: Call) -> Functional:
    time = call.arguments[0].constant
    if len(call.arguments) != 2 or time is None or not 0 <= time - call.t0 <= call.horizon:
        end = call.t0 + call.horizon
        raise InputError(
            f"write at(time, e), with a number from {call.t0:g} to {end:g} for the time"
        )
    return At(call.arguments[1], call.horizon, time - call.t0)


KINDS: dict[str, Callable[[Call], Functional]] = {
    "sup": _extreme,
    "inf": _extreme,
    "mean": _mean,
    "integral": lambda call: Integral(call.only("integral(e)"), call.horizon, 1.0),
    "at": _at,
    "first": _first,
}
