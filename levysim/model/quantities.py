"""What a user wants the expectation of: an expression of X(T) and of path functionals."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from levysim.arrays import Floats
from levysim.errors import InputError
from levysim.model.bookkeeping import LIFETIME
from levysim.model.expressions.curves import Curve
from levysim.model.expressions.features import features
from levysim.model.expressions.intervals import Interval, range_of
from levysim.model.expressions.parser import Parameters, parse
from levysim.model.expressions.switches import switches
from levysim.model.expressions.tree import Expression, apply
from levysim.model.expressions.variables import STATE_VARIABLES, States, states_in
from levysim.model.functionals import End, First, Functional, Integral, inner_variable
from levysim.model.on_dates import At, OnDates
from levysim.model.readings import KINDS, Call
from levysim.model.sde import Sde
from levysim.model.span import counted_from

MAX_FUNCTIONALS = 15  # different ones, in all quantities
MAX_WATCHED = 16  # more of them, with which `estimate` watches the switches inside those
_MOST_DEADLINES = 1000  # of one `floor`. With more, each step of it is too small to matter.
_SAME_TIME = 1e-12  # of the horizon: a deadline this close to either end is that end

Tallies = Mapping[Functional, Floats]


@dataclass(frozen=True)
class Quantity:
    name: str
    expression: Expression  # in the states at T, and in "0", "1", ... for the functionals
    functionals: tuple[Functional, ...]
    exact: float | None = None

    @property
    def readings(self) -> dict[str, Functional]:
        """The functionals, by their variables."""
        return {str(place): functional for place, functional in enumerate(self.functionals)}

    def variables(self, terminal: States, tallies: Tallies) -> dict[str, Floats]:
        read = {name: tallies[functional] for name, functional in self.readings.items()}
        return {**terminal, **read}

    def __call__(self, terminal: States, tallies: Tallies) -> Floats:
        """Where a path failed it is NaN, unless the path had decided it by then."""
        values = self.expression.on_grid(**self.variables(terminal, tallies))
        has_failed = ~np.isfinite(terminal["x"])  # where one state has failed, all have
        if not has_failed.any():
            return values
        lifetime = tallies[LIFETIME][has_failed] if LIFETIME in tallies else np.zeros(1)
        ranges = {
            name: functional.after_a_failure(tallies[functional][has_failed], lifetime)
            for name, functional in self.readings.items()
        }
        possible = range_of(self.expression, ranges)
        values = values.copy()
        values[has_failed] = np.where(possible.is_a_point, possible.low, np.nan)
        return values

    @cached_property
    def is_bounded(self) -> bool:
        """Whether its form shows that."""
        ranges = {name: functional.possible_values for name, functional in self.readings.items()}
        return bool(np.isfinite(range_of(self.expression, ranges)).all())

    @cached_property
    def deadlines(self) -> dict[str, tuple[float, ...]]:
        """For each `first`, the times inside the horizon that it is compared with or capped by.

        They must be nodes. A passage is timed only to its step, which could else straddle them.
        """
        firsts = {name for name, read in self.readings.items() if isinstance(read, First)}
        found: dict[str, set[float]] = {name: set() for name in sorted(firsts)}
        for part in self.expression.parts():
            if part.arguments and part.variables and part.variables <= firsts:
                times = _turning_times(part, self.functionals[0].horizon)
                for name in part.variables:
                    found[name].update(times)
        return {name: tuple(sorted(times)) for name, times in found.items()}

    @property
    def dates(self) -> set[float]:
        """The times after the start that must be nodes."""
        of_readings = (functional.dates for functional in self.functionals)
        return set().union(*of_readings, *self.deadlines.values())

    def last_time(self, horizon: float) -> float:
        """After it, nothing that the path does can change the value."""
        times = [horizon if states_in(self.expression) else 0.0]
        # Such a reading matters only for as long as the one around it does.
        inside_others = {
            functional
            for name, functional in self.readings.items()
            if name not in self.expression.variables
            and any(functional in outer.inner for outer in self.functionals)
        }
        for name, functional in self.readings.items():
            if functional in inside_others:
                continue
            if isinstance(functional, At):
                times.append(functional.time)
            else:
                deadlines = self.deadlines.get(name, ())
                settling = (t for t in deadlines if _ignores_later(self.expression, name, t))
                times.append(next(settling, horizon))
        return max(times)

    def after_a_jump_to(self, after: States, before: States, ends: Floats | bool = False) -> Floats:
        """Roughly, its change on a path that jumps there and stays, and on one that returns.

        Where the jump `ends` the path, it spends no time there.
        """
        shape = np.broadcast_shapes(*map(np.shape, after.values()))
        start = {name: np.broadcast_to(value, shape) for name, value in before.items()}

        def value(end: States, visited: States) -> Floats:
            tallies = {read: read.if_it_stayed_at(visited) for read in self.functionals}
            for read in self.functionals:
                if isinstance(read, Integral | OnDates):
                    tallies[read] = np.where(ends, read.if_it_stayed_at(start), tallies[read])
            return np.broadcast_to(self.expression.on_grid(**self.variables(end, tallies)), shape)

        with np.errstate(all="ignore"):
            unmoved = value(start, start)
            return np.array([value(after, after) - unmoved, value(start, after) - unmoved])


def _turning_times(part: Expression, horizon: float) -> Iterator[float]:
    """Where this very operation switches, if each of its variables is the time."""
    in_time = part.substituted(**dict.fromkeys(part.variables, Expression("t")))
    is_a_table = isinstance(in_time.head, Curve)
    if in_time.head != "floor" and not is_a_table:
        found = switches(in_time)
        if not found:
            return
        in_time = apply("sign", found[0].margin)
    places = features(in_time, 0.0, horizon)
    crossings = places.breaks if is_a_table else places.steps
    if len(crossings) > _MOST_DEADLINES:
        return
    for crossing in crossings.tolist():
        if _SAME_TIME < crossing / horizon < 1 - _SAME_TIME:
            yield float(f"{crossing:.15g}")  # the search ends a float or two from the typed time


def _ignores_later(expression: Expression, name: str, deadline: float) -> bool:
    """Whether it is the same for all values of this variable past the deadline."""
    if name not in expression.variables:
        return True
    later = Interval(deadline * (1 + _SAME_TIME), math.inf)
    if range_of(expression, {name: later}).is_a_point:
        return True
    parts = expression.arguments
    return bool(parts) and all(_ignores_later(part, name, deadline) for part in parts)


def functionals_of(quantities: Sequence[Quantity]) -> tuple[Functional, ...]:
    return tuple(dict.fromkeys(read for quantity in quantities for read in quantity.functionals))


def tallied_for(quantities: Sequence[Quantity]) -> tuple[Functional, ...]:
    """Their functionals, and the lifetime if one of those can outlive its path."""
    functionals = functionals_of(quantities)
    if any(read.needs_lifetime for read in functionals):
        return (*functionals, LIFETIME)
    return functionals


def parse_quantity(name: str, text: str, sde: Sde, parameters: Parameters) -> Quantity:
    reader = _Reader(sde)
    known = {"T": sde.t0 + sde.horizon, "t0": sde.t0} | dict(parameters)
    expression = parse(
        text,
        {"t": "t"} | sde.variables_by_name,
        known,
        {kind: partial(reader.read_off, kind) for kind in KINDS},
    )
    if "t" in expression.variables:
        expression = expression.substituted(t=reader.end_time())
    return Quantity(name, expression, tuple(reader.functionals))


class _Reader:
    """Gathers one quantity's functionals, and gives the parser a variable for each."""

    def __init__(self, sde: Sde) -> None:
        self._sde = sde
        self.functionals: list[Functional] = []

    def read_off(self, kind: str, *arguments: Expression) -> Expression:
        sde = self._sde
        variables = frozenset().union(*(argument.variables for argument in arguments))
        # The readings inside this one were parsed first, and their variables are their places.
        nested = sorted(map(int, variables - {"t", *STATE_VARIABLES}))
        for place in nested:
            self.functionals[place] = self.functionals[place].so_far
        renamed = {str(place): Expression(inner_variable(i)) for i, place in enumerate(nested)}
        shifted = (counted_from(sde.t0, argument.substituted(**renamed)) for argument in arguments)

        functional = KINDS[kind](Call(kind, tuple(shifted), sde.t0, sde.horizon, sde.start))
        functional = replace(functional, inner=tuple(self.functionals[place] for place in nested))
        if sde.stop is not None:
            functional = functional.so_far
        tally = self._variable_for(functional)
        return self._as_typed(tally) if isinstance(functional, First) else tally

    def end_time(self) -> Expression:
        sde = self._sde
        if sde.stop is None:
            raise InputError(
                "t may stand only inside sup, inf, mean, integral, at and first. The end is T. "
                "With an sde.stop, t is the time at which the path ended"
            )
        tally = self._variable_for(End(sde.stop, sde.horizon, bands=()))
        return self._as_typed(apply("minimum", tally, Expression(sde.horizon)))

    def _variable_for(self, functional: Functional) -> Expression:
        if functional not in self.functionals:
            self.functionals.append(functional)
        return Expression(str(self.functionals.index(functional)))

    def _as_typed(self, time: Expression) -> Expression:
        t0 = self._sde.t0
        return apply("add", time, Expression(t0)) if t0 else time
