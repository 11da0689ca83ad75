"""The time integrals from which a step reads its small-jump variance and its compensator.

For c = g(t) f(x) k(z), a step multiplies f(x) by an increment of the process ∫∫ g(s) k(z) Ñ(ds,
dz), whose *shape* is g k. From s to t, the variance of its small jumps (the paper's σ_i²) is f(x)²
(V(t) - V(s)), and the compensator of its large ones is f(x) (C(t) - C(s)), where

    V(t) = ∫_0^t g(s)² ∫_small k² dν ds,        C(t) = ∫_0^t g(s) ∫_large k dν ds.

`ShapeProcess` has the inner integrals, and `tabulate_columns` integrates them over time. A grid has
one table for all such integrals, so that a step looks its time up once. If a driver acts in several
shapes, each has a C, and each pair has an integrated covariance.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function
from levysim.expressions.breakpoints import breakpoints, on_side
from levysim.expressions.tree import ZERO, Expression, Z, apply
from levysim.measures.measure import Measure, Side
from levysim.numerics.powers import (
    SMALLEST,
    continued_to_zero,
    finite,
    remainder,
    time_rule,
)
from levysim.numerics.sharing import shared
from levysim.numerics.table import Table, fit
from levysim.scheme.cutting import Cutting

# Tables reach this factor past the largest cutoff, so that rounding never puts a cutoff outside.
PAST_THE_REACH = 1.001
VARIANCE_ROUNDING = 1e-13  # the rounding error of an increment of V, relative to V
_ROUGH_PANELS = 12  # of a Gauss rule that is good for a few digits

Rate = Callable[[Cutting, Floats], Floats]  # by cutting and time


class ShapeProcess:
    """The process ∫∫ g(s) k(z) Ñ(ds, dz).

    `reach` is the largest cutoff that will be asked about, and `limit` the largest compensated
    jump.
    """

    def __init__(
        self,
        measure: Measure,
        g: Expression,
        k: Expression,
        horizon: float,
        reach: float,
        limit: float,
    ) -> None:
        self.measure = measure
        self.horizon = horizon
        self.reach = reach
        self.limit = limit
        self._k = k
        self._is_linear = k == Z

        # Larger jumps are the same on every grid, and would only round their difference.
        is_near = apply("less", apply("absolute", Z), Expression(PAST_THE_REACH * reach))
        self.jump_within_reach = apply("multiply", g, apply("if", is_near, k, ZERO))

        self.g = continued_to_zero(g.of("t"))
        self.in_time = breakpoints(g, SMALLEST * horizon, horizon)
        self.times, self.durations = time_rule(horizon, self.in_time.points)
        self.sizes = {sign: continued_to_zero(k.of("z", sign)) for sign, _ in measure}
        self.in_size = {sign: breakpoints(on_side(k, sign), *side.span) for sign, side in measure}

        # These are made here, so that a divergent integral is refused with the right reason.
        self._means = [self._mean(sign, side) for sign, side in measure]
        for sign, side in measure:
            self._small_moment(sign, side, 2)

    def _mean(self, sign: float, side: Side) -> Rate:
        if self._is_linear and self.limit == math.inf:
            return lambda cutting, t: sign * cutting.over_large(side, side.mean_above, np.abs, t)
        # Without a limit, one table serves every cutoff, and so every level.
        reach = self.reach if self.limit < math.inf else 0.0
        return _compensated_sizes(side, self._k, sign, self.limit, reach)

    def _power_of_size(self, sign: float, order: int) -> Function:
        return lambda radius: self.sizes[sign](radius) ** order

    def _small_moment(self, sign: float, side: Side, order: int) -> Function:
        """Return the function r -> ∫ k^order dν over the radii up to r."""
        if self._is_linear and order == 2:
            return side.variance_below
        return self._tabulated_moment(sign, side, order)

    @shared
    def _tabulated_moment(self, sign: float, side: Side, order: int) -> Function:
        return side.below(self._power_of_size(sign, order), self.reach, self.in_size[sign].points)

    def cumulant_rate(self, order: int, cutting: Cutting, t: Floats) -> Floats:
        """Return g(t)^order ∫_small k^order dν."""
        total = 0 * t
        for sign, side in self.measure:
            below = self._small_moment(sign, side, order)
            total = total + cutting.over_small(side, below, self._power_of_size(sign, order), t)
        return self.g(t) ** order * total

    def variance_rate(self, cutting: Cutting, t: Floats) -> Floats:
        """Return V'(t) = g(t)² ∫_small k² dν."""
        return np.maximum(self.cumulant_rate(2, cutting, t), 0.0)

    @shared
    def covariance_rates(self, other: "ShapeProcess") -> list[Rate]:
        """Return g₁ g₂ ∫_small k₁ k₂ dν on each side, with another shape of this measure."""

        def on_a_side(sign: float, side: Side) -> Rate:
            def weight(radius: Floats) -> Floats:
                return self.sizes[sign](radius) * other.sizes[sign](radius)

            at = np.union1d(self.in_size[sign].points, other.in_size[sign].points)
            below = side.below(weight, self.reach, at)
            return lambda cutting, t: (
                self.g(t) * other.g(t) * cutting.over_small(side, below, weight, t)
            )

        return [on_a_side(sign, side) for sign, side in self.measure]

    def mean_rates(self, cutting: Cutting, t: Floats) -> Floats:
        """Return ∫ k dν over the compensated large jumps, with one column for each side."""
        columns = [mean(cutting, t) for mean in self._means]
        return np.stack(columns or [0 * t], axis=-1)

    def breakpoints(self, *cuttings: Cutting) -> Floats:
        """Return times that mark every kink and narrow peak of the rates."""
        kinks = [cutting.breakpoints(self.measure, self.horizon) for cutting in cuttings]
        return np.concatenate([self.in_time.points, *kinks])

    def large_square_rate(self, cutting: Cutting, t: Floats, rarest: float) -> Floats:
        """Return ∫_large k² dν roughly, without the largest jumps, of total rate `rarest`."""
        total = 0 * t
        for sign, side in self.measure:
            rate = cutting.rate(side)(t) + 0 * t
            radii, masses = side.points_between(np.full_like(t, rarest), rate, _ROUGH_PANELS)
            total = total + side.at_time((self.sizes[sign](radii) ** 2 * masses).sum(axis=-1), t)
        return total


# Processes compare by identity. So equal ones must be one object, to share their tables and blocks.
shape_process = shared(ShapeProcess)


class Column(NamedTuple):
    """One time integral. Its rate takes the processes, the cutting, `above`, and the times.

    The rate comes in parts along a last axis, one for each side: their sum may cancel, which would
    mislead the fit.
    """

    rate: Callable[..., Floats]
    processes: tuple[ShapeProcess, ...]


@dataclass(frozen=True, eq=False)
class TimeIntegrals:
    """One grid's time integrals, as the columns of `table`."""

    table: Table
    variance_at_zero: float = 0.0  # the first column at t = 0, if it is a rate: see `published`

    @shared
    def only(self, column: int) -> "TimeIntegrals":
        coefficients = self.table.coefficients[..., column : column + 1]
        return TimeIntegrals(Table(self.table.edges, coefficients))

    def is_nonzero(self, column: int) -> bool:
        return bool(self.table.coefficients[..., column].any())


@shared
def tabulate_columns(
    columns: tuple[Column, ...], horizon: float, cutting: Cutting, above: Cutting | None
) -> TimeIntegrals:
    """Tabulate these integrals on [0, horizon] for one cutting.

    With `above`, a variance counts only the small jumps that are large by that cutting.
    """
    rates = [partial(rate, *processes, cutting, above) for rate, processes in columns]
    drivers = dict.fromkeys(process for column in columns for process in column.processes)
    at = [driver.breakpoints(cutting, above or cutting) for driver in drivers]
    _, integrals = tabulate_rates(rates, horizon, np.concatenate(at))
    return TimeIntegrals(integrals)


def variance_rate(
    driver: ShapeProcess, cutting: Cutting, above: Cutting | None, t: Floats
) -> Floats:
    """Return V'(t) as the rate of a `Column`."""
    rate = driver.variance_rate(cutting, t)
    if above:
        rate = np.maximum(rate - driver.variance_rate(above, t), 0.0)
    return rate[..., None]


def compensator_rate(
    driver: ShapeProcess, cutting: Cutting, _: Cutting | None, t: Floats
) -> Floats:
    """Return C'(t) as the rate of a `Column`."""
    return driver.g(t)[..., None] * driver.mean_rates(cutting, t)


def covariance_rate(
    first: ShapeProcess, second: ShapeProcess, cutting: Cutting, _: Cutting | None, t: Floats
) -> Floats:
    """Return the rate of two shapes' covariance as that of a `Column`."""
    return np.stack([side(cutting, t) for side in first.covariance_rates(second)], axis=-1)


def tabulate_rates(rates: Sequence[Function], horizon: float, at: Floats) -> tuple[Table, Table]:
    """Return tables of the rates and of their integrals from 0, with a column for each rate."""

    def all_parts(t: Floats) -> Floats:
        return np.concatenate([rate(t) for rate in rates], axis=-1)

    widths = [rate(np.array([horizon])).shape[-1] for rate in rates]
    spans = list(pairwise([0, *accumulate(widths)]))

    def with_parts_added(table: Table) -> Table:
        columns = [table.coefficients[..., start:stop].sum(axis=-1) for start, stop in spans]
        return Table(table.edges, np.stack(columns, axis=-1))

    earliest = SMALLEST * horizon
    before_the_table = finite(remainder(all_parts, earliest))
    table = fit(all_parts, earliest, horizon, at=at)
    return with_parts_added(table), with_parts_added(table.integral(before_the_table))


def compensated_part(side: Side, weight: Function, limit: float, reach: float, at: Floats) -> Rate:
    """Return the rate ∫ weight dν over the radii from the cutoff to `limit`.

    The cutoff is at most `reach`. The rate is negative if the cutoff is above the limit: the small
    jumps then give their mean as a drift.
    """
    if not limit:
        below = side.below(weight, reach, at)
        return lambda cutting, t: -cutting.over_small(side, below, weight, t)
    above = side.above(weight, max(limit, PAST_THE_REACH * reach), at)
    beyond = above(np.array([limit]))[0] if limit < math.inf else 0.0

    def rate(cutting: Cutting, t: Floats) -> Floats:
        large = cutting.over_large(side, above, weight, t)
        return large - side.at_time(np.broadcast_to(beyond, large.shape), t)

    return rate


@shared
def _compensated_sizes(side: Side, k: Expression, sign: float, limit: float, reach: float) -> Rate:
    at = breakpoints(on_side(k, sign), *side.span).points
    return compensated_part(side, continued_to_zero(k.of("z", sign)), limit, reach, at)
