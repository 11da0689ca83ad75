"""Readings of a path on fixed dates, which are nodes of every grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.expressions.intervals import ANYTHING, Interval
from levysim.model.expressions.tree import Expression, apply
from levysim.model.expressions.variables import States
from levysim.model.functionals import Functional, at_least_as_extreme
from levysim.model.moves import Move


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

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        if step.after_jump is None:
            return tally
        # That of the nearest date. The node may be the date of another reading.
        number = np.floor(step.end * (self.count / self.horizon) + 0.5)
        is_its_date = step.is_date & (step.end == self.horizon * (number / self.count))
        value = self.weight * self.of(t=step.end, **step.after_jump)
        return np.where(is_its_date & step.survives, self._combined(tally, value, number), tally)

    def _combined(self, tally: Lanes, value: Lanes, earlier_dates: Lanes) -> Lanes:
        return self.combine(tally, value)

    def after_a_failure(self, tally: Floats, lifetime: Floats) -> Interval:
        if self.combine is np.add:
            return ANYTHING
        return at_least_as_extreme(self.combine, tally, self.possible_values)

    def highest(self, margin: Expression, peaks: tuple[float, ...]) -> Functional:
        return OnDates(margin, self.horizon, self.count, np.maximum, 1.0, inner=self.inner)


@dataclass(frozen=True)
class MeanOnDatesSoFar(OnDates):
    weight_to_come = None

    def _combined(self, tally: Lanes, value: Lanes, earlier_dates: Lanes) -> Lanes:
        return (tally * earlier_dates + value) / (earlier_dates + 1)


@dataclass(frozen=True)
class At(Functional):
    time: float

    @property
    def dates(self) -> tuple[float, ...]:
        return (self.time,) if self.time else ()

    @property
    def so_far(self) -> Functional:
        return AtOrLatest(self.of, self.horizon, self.time, inner=self.inner)

    def at_start(self, start: States) -> Floats:
        return self.of_the_start(start)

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
class AtOrLatest(At):
    """Until its time has come, it has the value at the last node."""

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        value = np.where(step.survives, self.of(t=step.end, **step.last), math.nan)
        return np.where(step.end <= self.time, value, tally)
