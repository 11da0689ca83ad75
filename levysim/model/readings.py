"""The readings as they are typed: from a name and its arguments to a `Functional`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levysim.errors import InputError
from levysim.model.coordinates import nearest_peaks
from levysim.model.expressions.tree import Expression, apply
from levysim.model.expressions.variables import States
from levysim.model.functionals import Extreme, First, Functional, Integral, Mean
from levysim.model.on_dates import At, OnDates
from levysim.model.span import snapped

MAX_DATES = 10_000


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
        return Mean(call.arguments[0], call.horizon, 1 / call.horizon)
    count = call.date_count()
    return OnDates(call.arguments[0], call.horizon, count, np.add, 1 / (count + 1))


def _at(call: Call) -> Functional:
    time = call.arguments[0].constant
    end = call.t0 + call.horizon
    is_inside = time is not None and call.t0 <= snapped(time, call.t0, end) <= end
    if len(call.arguments) != 2 or time is None or not is_inside:
        raise InputError(
            f"write at(time, e), with a number from {call.t0:g} to {end:g} for the time"
        )
    elapsed = min(max(time - call.t0, 0.0), call.horizon)
    return At(call.arguments[1], call.horizon, elapsed)


KINDS: dict[str, Callable[[Call], Functional]] = {
    "sup": _extreme,
    "inf": _extreme,
    "mean": _mean,
    "integral": lambda call: Integral(call.only("integral(e)"), call.horizon, 1.0),
    "at": _at,
    "first": _first,
}
