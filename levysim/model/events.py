"""Changes of the states on fixed dates, as a dividend or a dose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Lanes
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import States

NO_OCCASION = 0


@dataclass(frozen=True)
class Event:
    times: tuple[float, ...]  # ascending, from 0 to the horizon
    changes: tuple[tuple[str, Expression], ...]  # a variable, and its new value in t and the states

    def after(self, t: Lanes, before: States, happens: Lanes, raw: States) -> dict[str, Lanes]:
        """`raw` with its changes where it `happens`. All of them read the states `before` it."""
        changed = dict(raw)
        for variable, value in self.changes:
            changed[variable] = np.where(happens, value(t=t, **before), raw[variable])
        return changed


class Calendar:
    """Dates with the same events are one *occasion*, and these are numbered from 1.

    A step is told its date's occasion, and so need not compare the time with every date.
    """

    def __init__(self, events: Sequence[Event]) -> None:
        by_date: dict[float, list[int]] = {}
        for place, event in enumerate(events):
            for time in event.times:
                by_date.setdefault(time, []).append(place)
        distinct = dict.fromkeys(map(tuple, by_date.values()))
        self._numbers = {places: number for number, places in enumerate(distinct, start=1)}
        self._by_date = {date: self._numbers[tuple(places)] for date, places in by_date.items()}

    def occasion(self, date: float) -> float:
        return float(self._by_date.get(date, NO_OCCASION))

    def includes(self, event: int, occasion: Lanes) -> Lanes:
        """Whether the event at this place happens on that occasion."""
        first, *others = (float(n) for places, n in self._numbers.items() if event in places)
        happens = occasion == first
        for number in others:
            happens = happens | (occasion == number)
        return happens
