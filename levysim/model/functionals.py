"""Numbers read off a whole path, each kept as one running tally.

A new kind is one subclass of `Functional`, and one entry in `KINDS`. Its formulas are written on
`Lanes`, so both engines run them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.errors import InputError
from levysim.model.expressions.features import peaks
from levysim.model.expressions.intervals import ANYTHING, Interval, range_of
from levysim.model.expressions.tree import Expression, X, apply

MAX_DATES = 10_000
_MOST_PEAKS = 8


class Stretch(NamedTuple):
    """One step of a path."""

    start: Lanes
    end: Lanes
    x: Lanes  # at the start
    before_jump: Lanes
    after_jump: Lanes | None  # None at a regular node
    is_date: Lanes  # whether the node at the end is a date, where `after_jump` is given
    low: Lanes  # the extremes of the motion before the jump
    high: Lanes

    @property
    def middle(self) -> Lanes:
        return 0.5 * (self.start + self.end)

    @property
    def survives(self) -> Lanes:
        """Whether the state at the end is finite. One that is not stays so."""
        return abs(self.before_jump if self.after_jump is None else self.after_jump) < math.inf

    def nearest(self, states: Sequence[float]) -> list[Lanes]:
        """As near as the motion comes to each."""
        return [np.minimum(np.maximum(self.low, x), self.high) for x in states]


def bridge_extremes(
    x: Lanes, y: Lanes, deviations: list[Lanes], uniform: Lanes
) -> tuple[Lanes, Lanes]:
    """The least and the greatest value of a Brownian bridge from x to y, each in its exact law.

    Its variance over the step is the sum of the squared `deviations`.
    """
    if not deviations:
        return np.minimum(x, y), np.maximum(x, y)
    unit = sum(map(abs, deviations), abs(y - x)) + 1e-300  # so that no square underflows
    scale = 1 / unit
    variance = sum((own * scale) * (own * scale) for own in deviations)
    rise = (y - x) * scale
    down, up = (
        unit * np.sqrt(rise * rise - 2 * variance * np.log(u)) for u in (1 - uniform, uniform)
    )
    return 0.5 * (x + y - down), 0.5 * (x + y + up)


@dataclass(frozen=True)
class Functional(ABC):
    of: Expression  # in t and x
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
    def at_start(self, x: Floats) -> Floats: ...

    @abstractmethod
    def updated(self, tally: Lanes, step: Stretch) -> Lanes: ...

    def if_it_stayed_at(self, x: Floats) -> Floats:
        """Roughly, its value on a path that jumps to x and stays."""
        return self.weight_of_a_constant * self.of.on_grid(t=self.horizon, x=x)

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
    peaks: tuple[float, ...]  # states at which `of` has an extreme of this kind

    needs_extremes = True

    def at_start(self, x: Floats) -> Floats:
        return self.of.on_grid(t=0.0, x=x)

    def updated(self, tally: Lanes, step: Stretch) -> Lanes:
        places = [(step.middle, step.low), (step.middle, step.high)]
        if self.of == X:
            places = [places[self.pick is np.maximum]]
        places += [(step.middle, x) for x in step.nearest(self.peaks)]
        if "t" in self.of.variables:
            # The middle suits an extreme inside the step. One at either end is read there.
            places = [(_time_of(step, x), x) for _, x in places] + [(step.end, step.before_jump)]
        if step.after_jump is not None:
            places.append((step.end, step.after_jump))
        extreme = tally
        for t, x in places:
            extreme = self.pick(extreme, self.of(t=t, x=x))
        return np.where(step.survives, extreme, tally)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        return _at_least_as_extreme(self.pick, tally, self.possible_values)


def _at_least_as_extreme(pick: np.ufunc, tally: Floats, possible: Interval) -> Interval:
    return Interval(pick(tally, possible.low), pick(tally, possible.high))


def _time_of(step: Stretch, extreme: Lanes) -> Lanes:
    """About when the path was there: nearer to the end whose state is nearer."""
    from_start, from_end = abs(extreme - step.x), abs(extreme - step.before_jump)
    return step.start + (step.end - step.start) * (from_start / (from_start + from_end + 1e-300))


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

    def updated(self, tally: Lanes, step: Stretch) -> Lanes:
        highest = super().updated(tally, step)
        return (
            np.where(step.end <= self.until, highest, tally) if self.until < math.inf else highest
        )


@dataclass(frozen=True)
class Integral(Functional):
    weight: float

    @property
    def weight_of_a_constant(self) -> float:
        return self.weight * self.horizon

    def at_start(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def updated(self, tally: Lanes, step: Stretch) -> Lanes:
        """By the midpoint in time, where a singular t^(-1/2) is finite, and the trapezium in x."""
        ends = self.of(t=step.middle, x=step.x) + self.of(t=step.middle, x=step.before_jump)
        return tally + ends * ((step.end - step.start) * (self.weight / 2))


@dataclass(frozen=True)
class First(Functional):
    """A passage inside a step is given the step's middle."""

    bands: tuple[float, ...]  # a state in each bounded interval where the condition holds

    needs_extremes = True

    def at_start(self, x: Floats) -> Floats:
        return self._time_if_it_holds(0.0, x, np.full_like(x, math.inf))

    def _time_if_it_holds(self, t: Lanes, x: Lanes, otherwise: Lanes) -> Lanes:
        """NaN where the condition is undefined."""
        holds = self.of(t=t, x=x)
        return np.where(holds == 0, otherwise, np.where(holds == holds, t, math.nan))

    def updated(self, tally: Lanes, step: Stretch) -> Lanes:
        places = [(step.middle, x) for x in (step.low, step.high, *step.nearest(self.bands))]
        if "t" in self.of.variables:  # otherwise the extremes have seen all before the jump
            places.append((step.end, step.before_jump))
        if step.after_jump is not None:
            places.append((step.end, step.after_jump))
        time: Lanes = math.inf
        for t, x in reversed(places):  # so that the earliest has the last word
            time = self._time_if_it_holds(t, x, time)
        return np.where((tally == math.inf) & step.survives, time, tally)

    def if_it_stayed_at(self, x: Floats) -> Floats:
        return self.at_start(x)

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

    def at_start(self, x: Floats) -> Floats:
        return self.weight * self.of.on_grid(t=0.0, x=x)

    def updated(self, tally: Lanes, step: Stretch) -> Lanes:
        if step.after_jump is None:
            return tally
        number = np.floor(step.end * (self.count / self.horizon) + 0.5)
        is_its_date = step.is_date & (step.end == self.horizon * (number / self.count))
        value = self.weight * self.of(t=step.end, x=step.after_jump)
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

    def at_start(self, x: Floats) -> Floats:
        return self.of.on_grid(t=0.0, x=x)

    def updated(self, tally: Lanes, step: Stretch) -> Lanes:
        if step.after_jump is None:
            return tally
        value = np.where(step.survives, self.of(t=step.end, x=step.after_jump), math.nan)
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
    """The last node at which the state is finite."""

    def at_start(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def updated(self, tally: Lanes, step: Stretch) -> Lanes:
        return np.where(step.survives, step.end, tally)


LIFETIME = Lifetime(X, math.inf)


def nearest_peaks(expression: Expression, x0: float) -> tuple[float, ...]:
    """A step can pass over a peak that neither of its extremes shows."""
    if expression.variables != {"x"}:
        return ()
    found = peaks(expression)
    return tuple(found[np.argsort(np.abs(found - x0))][:_MOST_PEAKS].tolist())


class Call(NamedTuple):
    """A use in an expression, whose time already counts from t0."""

    name: str
    arguments: tuple[Expression, ...]
    t0: float
    horizon: float
    x0: float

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
    pick, upright = (np.maximum, of) if call.name == "sup" else (np.minimum, apply("negative", of))
    if len(call.arguments) == 1:
        return Extreme(of, call.horizon, pick, nearest_peaks(upright, call.x0))
    return OnDates(of, call.horizon, call.date_count(), pick, 1.0)


def _first(call: Call) -> Functional:
    condition = call.only("first(condition)")
    return First(condition, call.horizon, nearest_peaks(apply("absolute", condition), call.x0))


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
