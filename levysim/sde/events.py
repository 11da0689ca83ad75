"""Events that change the states, their dates, and the shift of time by t0.

The user's times run from t0 to T, and an equation's run from 0 to its horizon T - t0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.tree import Expression, States, apply

NO_EVENT_SET = 0  # the number for a date without events

_SHARE_OF_THE_SPAN = 1e-12  # a sum of 10,000 steps, the most dates there may be, errs by less
_ULPS = 4  # of an end, which is the larger allowance where t0 is far from 0


@dataclass(frozen=True)
class Event:
    """An assignment to some states, made on fixed dates or on a condition: see `triggers`."""

    times: tuple[float, ...]  # ascending, from 0 to the horizon
    changes: tuple[tuple[str, Expression], ...]  # a variable, and its new value in t and the states
    condition: Expression | None = None  # of t and the states. It then has no dates.
    number: int = 0  # its index in the config's list

    def after(self, t: Lanes, before: States, happens: Lanes, raw: States) -> dict[str, Lanes]:
        """Return `raw` with the changes where the event `happens`. They all read `before`."""
        changed = dict(raw)
        for variable, value in self.changes:
            changed[variable] = np.where(happens, value(t=t, **before), raw[variable])
        return changed


class Calendar:
    """A numbering of the sets of events that share a date.

    A step is told its date's number, from 1 upwards, and so need not compare the time with every
    date.
    """

    def __init__(self, events: Sequence[Event]) -> None:
        by_date: dict[float, list[int]] = {}
        for index, event in enumerate(events):
            for time in event.times:
                by_date.setdefault(time, []).append(index)
        distinct = dict.fromkeys(map(tuple, by_date.values()))
        self._numbers = {indices: number for number, indices in enumerate(distinct, start=1)}
        self._by_date = {date: self._numbers[tuple(indices)] for date, indices in by_date.items()}

    def event_set(self, date: float) -> float:
        return float(self._by_date.get(date, NO_EVENT_SET))

    def includes(self, event: int, event_set: Lanes) -> Lanes:
        """Return whether the event at this index is in that set."""
        first, *others = (float(n) for indices, n in self._numbers.items() if event in indices)
        happens = event_set == first
        for number in others:
            happens = happens | (event_set == number)
        return happens


def snapped(time: float, t0: float, end: float) -> float:
    """Return the nearest end for a time that rounding has put just outside [t0, end].

    For example, 3 * 0.1 lies past 0.3. Any other time stays as it is.
    """
    allowance = _SHARE_OF_THE_SPAN * (end - t0) + _ULPS * math.ulp(max(abs(t0), abs(end)))
    nearest = min(max(time, t0), end)
    return nearest if abs(time - nearest) <= allowance else time


def counted_from(t0: float, expression: Expression) -> Expression:
    """Return the expression in the time since t0. A difference t - t0 becomes that time exactly."""
    time = Expression("t")
    if not t0 or "t" not in expression.variables:
        return expression
    if expression == time:
        return apply("add", time, Expression(t0))
    time_less_t0 = apply("subtract", time, Expression(t0))
    time_plus_its_opposite = apply("add", time, Expression(-t0))  # as t + 1, from t0 = -1
    if expression in (time_less_t0, time_plus_its_opposite):
        return time
    arguments = (counted_from(t0, argument) for argument in expression.arguments)
    return apply(str(expression.head), *arguments)
