"""Quantities, whose expectations a user wants: expressions of X(T) and of path functionals."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.errors import InputError
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.curves import Curve
from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.kinks import kinks
from levysim.expressions.parser import Parameters, parse
from levysim.expressions.tree import STATE_VARIABLES, ZERO, Expression, States, apply, states_in
from levysim.functionals.bookkeeping import LIFETIME
from levysim.functionals.functional import (
    End,
    Extreme,
    First,
    Functional,
    Integral,
    Mean,
    inner_variable,
)
from levysim.functionals.on_dates import At, OnDates
from levysim.functionals.tolerance import Tolerance
from levysim.measures.measure import Measure
from levysim.sde.coordinates import nearest_peaks
from levysim.sde.dependence import sources_of, subsystem
from levysim.sde.equation import JumpTerm, Sde
from levysim.sde.events import counted_from, snapped

MAX_DATES = 10_000  # in all, since each is a node of every grid
MAX_QUANTITIES = 512  # with the members of families: each is a column of every path
MAX_FUNCTIONALS = 512  # different ones, in all quantities: a step must update each
_MOST_DEADLINES = 1000  # of one `floor`. With more, each step of it is too small to matter.
_SAME_TIME = 1e-12  # of the horizon: a deadline this close to either end is that end

Accumulators = Mapping[Functional, Floats]
Indices = tuple[tuple[str, float], ...]  # the names under `for`, each with one of its values


@dataclass(frozen=True)
class Quantity:
    """A function of X(T) and of path functionals, with its `exact` expectation if that is known."""

    name: str
    expression: Expression  # in the states at T, and in "0", "1", ... for the functionals
    functionals: tuple[Functional, ...]
    exact: float | None = None
    family: str = ""  # the name without its brackets, if it is a member of one: see `families`
    indices: Indices = ()
    tolerance: Tolerance | None = None  # its own
    derivative: str = ""  # the parameter by which its expectation is to be differentiated

    @property
    def functional_by_name(self) -> dict[str, Functional]:
        """The functionals are keyed by their variables in the expression."""
        return {str(index): functional for index, functional in enumerate(self.functionals)}

    def variables(self, terminal: States, accumulators: Accumulators) -> dict[str, Floats]:
        """Return the values of the expression's variables on some paths."""
        values = {
            name: accumulators[functional] for name, functional in self.functional_by_name.items()
        }
        return {**terminal, **values}

    def __call__(self, terminal: States, accumulators: Accumulators) -> Floats:
        """Return its value on each path: NaN on a failed path, unless that had decided it."""
        values = self.expression.on_grid(**self.variables(terminal, accumulators))
        has_failed = ~np.isfinite(terminal["x"])  # where one state has failed, all have
        if not has_failed.any():
            return values
        lifetime = accumulators[LIFETIME][has_failed] if LIFETIME in accumulators else np.zeros(1)
        ranges = {
            name: functional.after_a_failure(accumulators[functional][has_failed], lifetime)
            for name, functional in self.functional_by_name.items()
        }
        possible = range_of(self.expression, ranges)
        values = values.copy()
        values[has_failed] = np.where(possible.is_a_point, possible.low, np.nan)
        return values

    @cached_property
    def possible_values(self) -> Interval:
        """This interval holds all its values, by interval arithmetic."""
        ranges = {
            name: functional.possible_values for name, functional in self.functional_by_name.items()
        }
        return range_of(self.expression, ranges)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.possible_values).all())

    @cached_property
    def deadlines(self) -> dict[str, tuple[float, ...]]:
        """These are the times in (0, T) that each first passage is compared with or capped by.

        They must be nodes. A passage is timed only to its step, which could else straddle them.
        """
        named = self.functional_by_name.items()
        firsts = {name for name, functional in named if isinstance(functional, First)}
        found: dict[str, set[float]] = {name: set() for name in sorted(firsts)}
        for part in self.expression.parts():
            if part.arguments and part.variables and part.variables <= firsts:
                times = _turning_times(part, self.functionals[0].horizon)
                for name in part.variables:
                    found[name].update(times)
        return {name: tuple(sorted(times)) for name, times in found.items()}

    @property
    def dates(self) -> set[float]:
        """These times after the start must be nodes."""
        of_functionals = (functional.dates for functional in self.functionals)
        return set().union(*of_functionals, *self.deadlines.values())

    def last_time(self, horizon: float) -> float:
        """Return the time after which nothing that the path does can change the value."""
        times = [horizon if states_in(self.expression) else 0.0]
        # An inner functional matters only for as long as the one around it does.
        inside_others = {
            functional
            for name, functional in self.functional_by_name.items()
            if name not in self.expression.variables
            and any(functional in outer.inner for outer in self.functionals)
        }
        for name, functional in self.functional_by_name.items():
            if functional in inside_others:
                continue
            if isinstance(functional, At):
                times.append(functional.time)
            else:
                deadlines = self.deadlines.get(name, ())
                settling = (t for t in deadlines if _ignores_later(self.expression, name, t))
                times.append(next(settling, horizon))
        return max(times)

    def if_it_stayed_at(self, states: States, start: States) -> Floats:
        """Return roughly its value on a path that jumps at once from `start` to `states`."""
        accumulators = self._accumulators_if_it_stayed_at(states, start)
        return self.expression.on_grid(**self.variables(states, accumulators))

    def after_a_jump_to(
        self, after: States, before: States, ends: Floats | bool = False, *, in_turn: bool = False
    ) -> Floats:
        """Return roughly its change if a path jumps from `before` to `after`, in shape (2, ...).

        The first row is for a path that stays there, and the second for one that returns. Where the
        jump `ends` the path, it spends no time there. If one path visits the two points `in_turn`,
        and they are not alternatives, then an extreme sees both.
        """
        shape = np.broadcast_shapes(*map(np.shape, after.values()))
        start = {name: np.broadcast_to(value, shape) for name, value in before.items()}

        def value(end: States, visited: States) -> Floats:
            first = start if in_turn else visited
            accumulators = self._accumulators_if_it_stayed_at(visited, first)
            for functional in self.functionals:
                if isinstance(functional, Integral | OnDates):
                    at_rest = functional.if_it_stayed_at(start, start)
                    accumulators[functional] = np.where(ends, at_rest, accumulators[functional])
            values = self.expression.on_grid(**self.variables(end, accumulators))
            return np.broadcast_to(values, shape)

        with np.errstate(all="ignore"):
            unmoved = value(start, start)
            return np.array([value(after, after) - unmoved, value(start, after) - unmoved])

    def _accumulators_if_it_stayed_at(
        self, states: States, start: States
    ) -> dict[Functional, Floats]:
        return {each: each.if_it_stayed_at(states, start) for each in self.functionals}


def functionals_of(quantities: Sequence[Quantity]) -> tuple[Functional, ...]:
    """Return the different path functionals of these quantities."""
    return tuple(dict.fromkeys(each for quantity in quantities for each in quantity.functionals))


def accumulated_for(quantities: Sequence[Quantity]) -> tuple[Functional, ...]:
    """Return their functionals, and the lifetime if one of those can outlive a failed path."""
    functionals = functionals_of(quantities)
    if any(functional.needs_lifetime for functional in functionals):
        return (*functionals, LIFETIME)
    return functionals


def states_read(quantity: Quantity) -> set[str]:
    """Return the variables of the states that a quantity names, or the first if it names none."""
    expressions = (quantity.expression, *(functional.of for functional in quantity.functionals))
    return set().union(*map(states_in, expressions)) or {"x"}


def restricted(sde: Sde, *quantities: Quantity) -> Sde:
    """Return the subsystem on which these quantities depend, without the drivers that it idles."""
    return _restricted(sde, frozenset().union(*map(states_read, quantities)))


@lru_cache(maxsize=64)
def _restricted(sde: Sde, read: frozenset[str]) -> Sde:
    part = subsystem(sde, sources_of(sde, map(sde.variables.index, read)))
    if part is sde:
        return sde
    acting = tuple(term for term in part.jump_terms if set(term.coefficients) != {ZERO})
    no_jumps = JumpTerm("", Measure(None, None), (ZERO,) * len(sde.states))
    return replace(part, jump_terms=acting or (no_jumps,))


def parse_quantity(name: str, text: str, sde: Sde, parameters: Parameters) -> Quantity:
    """Parse a quantity, in which T is the horizon and a bare t is the time of the stop."""
    collector = _Collector(sde)
    # T is rounded as the time of a path's end is, so that `t < T` fails there.
    known = {**parameters, "T": sde.t0 + sde.horizon}
    expression = parse(
        text,
        {"t": "t"} | sde.variables_by_name,
        known,
        {kind: partial(collector.add, kind) for kind in KINDS},
    )
    if "t" in expression.variables:
        expression = expression.substituted(t=collector.end_time())
    return Quantity(name, expression, tuple(collector.functionals))


def _turning_times(part: Expression, horizon: float) -> Iterator[float]:
    """Yield the times of the outermost operation's kinks, if each of its variables is t."""
    in_time = part.substituted(**dict.fromkeys(part.variables, Expression("t")))
    is_a_table = isinstance(in_time.head, Curve)
    if in_time.head != "floor" and not is_a_table:
        found = kinks(in_time)
        if not found:
            return
        in_time = apply("sign", found[0].level_set)
    marked = breakpoints(in_time, 0.0, horizon)
    crossings = marked.breaks if is_a_table else marked.steps
    if len(crossings) > _MOST_DEADLINES:
        return
    for crossing in crossings.tolist():
        if _SAME_TIME < crossing / horizon < 1 - _SAME_TIME:
            yield float(f"{crossing:.15g}")  # the search ends a float or two from the typed time


def _ignores_later(expression: Expression, name: str, deadline: float) -> bool:
    """Return whether the expression is constant in this variable past the deadline."""
    if name not in expression.variables:
        return True
    later = Interval(deadline * (1 + _SAME_TIME), math.inf)
    if range_of(expression, {name: later}).is_a_point:
        return True
    parts = expression.arguments
    return bool(parts) and all(_ignores_later(part, name, deadline) for part in parts)


class _Collector:
    """A collector of one quantity's functionals, which gives the parser a variable for each."""

    def __init__(self, sde: Sde) -> None:
        self._sde = sde
        self.functionals: list[Functional] = []

    def add(self, kind: str, *arguments: Expression) -> Expression:
        sde = self._sde
        variables = frozenset().union(*(argument.variables for argument in arguments))
        # The functionals inside this one were parsed first, and their variables are their indices.
        nested = sorted(map(int, variables - {"t", *STATE_VARIABLES}))
        for index in nested:
            self.functionals[index] = self.functionals[index].so_far
        renamed = {str(index): Expression(inner_variable(i)) for i, index in enumerate(nested)}
        shifted = (counted_from(sde.t0, argument.substituted(**renamed)) for argument in arguments)

        functional = KINDS[kind](_Call(kind, tuple(shifted), sde.t0, sde.horizon, sde.start))
        functional = replace(functional, inner=tuple(self.functionals[index] for index in nested))
        if sde.stop is not None:
            functional = functional.so_far
        variable = self._variable_for(functional)
        return self._as_typed(variable) if isinstance(functional, First) else variable

    def end_time(self) -> Expression:
        sde = self._sde
        if sde.stop is None:
            raise InputError(
                "t may stand only inside sup, inf, mean, integral, at and first. The end is T. "
                "With an sde.stop, t is the time at which the path ended"
            )
        variable = self._variable_for(End(sde.stop, sde.horizon, bands=()))
        return self._as_typed(apply("minimum", variable, Expression(sde.horizon)))

    def _variable_for(self, functional: Functional) -> Expression:
        if functional not in self.functionals:
            self.functionals.append(functional)
        return Expression(str(self.functionals.index(functional)))

    def _as_typed(self, time: Expression) -> Expression:
        """Shift a time since the start back to the user's time."""
        t0 = self._sde.t0
        return apply("add", time, Expression(t0)) if t0 else time


class _Call(NamedTuple):
    """One call of a path functional, as typed. In its arguments, t already counts from t0."""

    name: str
    arguments: tuple[Expression, ...]
    t0: float
    horizon: float
    start: States

    def only(self, form: str) -> Expression:
        """Return the only argument, or tell the user to write `form`."""
        if len(self.arguments) != 1:
            raise InputError(f"write {form}")
        return self.arguments[0]

    def date_count(self) -> int:
        """Return the m of a call such as sup(e, m)."""
        count = self.arguments[-1].constant
        if len(self.arguments) != 2 or count is None or count % 1 or not 1 <= count <= MAX_DATES:
            raise InputError(
                f"write {self.name}(e), or {self.name}(e, m) for m + 1 dates, with a whole m from "
                f"1 to the limit of {MAX_DATES:,}"
            )
        return int(count)


def _extreme(call: _Call) -> Functional:
    of = call.arguments[0]
    pick = np.maximum if call.name == "sup" else np.minimum
    if len(call.arguments) == 1:
        upright = of if call.name == "sup" else apply("negative", of)
        return Extreme(of, call.horizon, pick, nearest_peaks(upright, call.start))
    return OnDates(of, call.horizon, call.date_count(), pick, 1.0)


def _first(call: _Call) -> Functional:
    condition = call.only("first(condition)")
    return First(condition, call.horizon, nearest_peaks(apply("absolute", condition), call.start))


def _mean(call: _Call) -> Functional:
    if len(call.arguments) == 1:
        return Mean(call.arguments[0], call.horizon, 1 / call.horizon)
    count = call.date_count()
    return OnDates(call.arguments[0], call.horizon, count, np.add, 1 / (count + 1))


def _at(call: _Call) -> Functional:
    time = call.arguments[0].constant
    end = call.t0 + call.horizon
    is_inside = time is not None and call.t0 <= snapped(time, call.t0, end) <= end
    if len(call.arguments) != 2 or time is None or not is_inside:
        raise InputError(
            f"write at(time, e), with a number from {call.t0:g} to {end:g} for the time"
        )
    elapsed = min(max(time - call.t0, 0.0), call.horizon)
    return At(call.arguments[1], call.horizon, elapsed)


# The path functionals, by the names under which they are typed.
KINDS: dict[str, Callable[[_Call], Functional]] = {
    "sup": _extreme,
    "inf": _extreme,
    "mean": _mean,
    "integral": lambda call: Integral(call.only("integral(e)"), call.horizon, 1.0),
    "at": _at,
    "first": _first,
}
