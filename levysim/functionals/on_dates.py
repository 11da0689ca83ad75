"""Path functionals of the values on fixed dates, which are nodes of every grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.expressions.intervals import ANYTHING, Interval
from levysim.expressions.tree import Expression, States, apply
from levysim.functionals.functional import Functional, at_least_as_extreme
from levysim.sde.brownian_bridge import Move


@dataclass(frozen=True)
class OnDates(Functional):
    """The sum, maximum or minimum of weight × f(t, X_t) at t = i T / count, i = 0, …, count."""

    count: int
    combine: np.ufunc
    weight: float

    @property
    def dates(self) -> tuple[float, ...]:
        return tuple(self.horizon * (np.arange(1, self.count + 1) / self.count))

    @property
    def needs_lifetime(self) -> bool:
        return self.combine is not np.add

    @property
    def weight_to_come(self) -> Expression | None:
        if self.combine is not np.add:
            return None
        dates_past = apply("multiply", Expression("t"), Expression(self.count / self.horizon))
        dates_left = apply("subtract", Expression(float(self.count)), apply("floor", dates_past))
        return apply("multiply", Expression(self.weight), dates_left)

    def at_start(self, start: States) -> Floats:
        return self.weight * self.of_the_start(start)

    @property
    def so_far(self) -> Functional:
        if self.combine is not np.add:
            return self
        return MeanOnDatesSoFar(self.of, self.horizon, self.count, np.add, 1.0, inner=self.inner)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        if step.after_jump is None:
            return accumulator
        # This is the nearest date's number, since the node may be another functional's date.
        number = np.floor(step.end * (self.count / self.horizon) + 0.5)
        is_its_date = step.is_date & (step.end == self.horizon * (number / self.count))
        value = self.weight * self.of(t=step.end, **step.after_jump)
        return np.where(
            is_its_date & step.survives, self._combined(accumulator, value, number), accumulator
        )

    def _combined(self, accumulator: Lanes, value: Lanes, earlier_dates: Lanes) -> Lanes:
        return self.combine(accumulator, value)

    def after_a_failure(self, accumulator: Floats, lifetime: Floats) -> Interval:
        if self.combine is np.add:
            return ANYTHING
        return at_least_as_extreme(self.combine, accumulator, self.possible_values)

    def highest(self, level_set: Expression, peaks: tuple[float, ...]) -> Functional:
        return OnDates(level_set, self.horizon, self.count, np.maximum, 1.0, inner=self.inner)


@dataclass(frozen=True)
class MeanOnDatesSoFar(OnDates):
    """The average over the dates up to t."""

    weight_to_come = None

    def _combined(self, accumulator: Lanes, value: Lanes, earlier_dates: Lanes) -> Lanes:
        return (accumulator * earlier_dates + value) / (earlier_dates + 1)


@dataclass(frozen=True)
class HighestBeforeEvents(Functional):
    """The maximum over all dates of f(t, X_t-), which is what an event on that date would see."""

    def at_start(self, start: States) -> Floats:
        return np.full_like(start["x"], -math.inf)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        if step.after_jump is None:
            return accumulator
        value = np.maximum(accumulator, self.of(t=step.end, **step.before_jump))
        return np.where(step.is_date & step.survives, value, accumulator)


@dataclass(frozen=True)
class At(Functional):
    """The value f(t, X_t) at one time."""

    time: float

    @property
    def dates(self) -> tuple[float, ...]:
        return (self.time,) if self.time else ()

    @property
    def so_far(self) -> Functional:
        return AtOrLatest(self.of, self.horizon, self.time, inner=self.inner)

    def at_start(self, start: States) -> Floats:
        return self.of_the_start(start)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        if step.after_jump is None:
            return accumulator
        value = np.where(step.survives, self.of(t=step.end, **step.after_jump), math.nan)
        return np.where(step.is_date & (step.end == self.time), value, accumulator)

    def after_a_failure(self, accumulator: Floats, lifetime: Floats) -> Interval:
        is_unknown = np.isnan(accumulator)
        return Interval(
            np.where(is_unknown, -math.inf, accumulator),
            np.where(is_unknown, math.inf, accumulator),
        )

    def highest(self, level_set: Expression, peaks: tuple[float, ...]) -> Functional:
        return replace(self, of=level_set)


@dataclass(frozen=True)
class AtOrLatest(At):
    """The value at one time, or at the latest node until that time has come."""

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        value = np.where(step.survives, self.of(t=step.end, **step.last), math.nan)
        return np.where(step.end <= self.time, value, accumulator)
