"""Time integrals of the small jumps' variance and of the large jumps' compensator.

For c = g(t) f(x) k(z), a step from s to t has the small-jump variance f(x)² (V(t) - V(s)), the
paper's sigma_i², and the compensator f(x) (C(t) - C(s)), where

    V(t) = ∫_0^t g(s)² ∫_small k² dν ds,        C(t) = ∫_0^t g(s) ∫_large k dν ds.

Where only the jumps up to some size are compensated, C's inner integral runs from the cutoff to
that size. It is negative if the cutoff is the larger: small jumps then give their mean as a drift.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.cutting import Cutting
from levysim.model.expressions.features import features, on_side
from levysim.model.expressions.tree import ZERO, Expression, Z, apply
from levysim.model.integrals.powers import (
    SMALLEST,
    continued_to_zero,
    finite,
    integral_from_zero,
    remainder,
    time_rule,
)
from levysim.model.integrals.table import NO_POINTS, Table, fit
from levysim.model.measures import Measure, Side


@dataclass(frozen=True, eq=False)
class Clocks:
    """The columns (V, C) of `table`. Under `published`, the rate V' stands in place of V."""

    table: Table
    variance_at_zero: float = 0.0


def averaged_over_past(
    rate: Function, decay: float, horizon: float, at: Floats = NO_POINTS
) -> Function:
    """What a rate of large jumps becomes when sizes follow the law averaged over [0, t]."""
    if not decay:
        return rate
    total = integral_from_zero(rate, horizon, jointly=True, at=at)
    low = SMALLEST * horizon

    def averaged(t: Floats) -> Floats:
        values = total(np.maximum(t, low))
        return (1 - decay) * values / (t[..., None] if values.ndim > t.ndim else t)

    return averaged


def compensated_part(
    side: Side, weight: Function, limit: float, reach: float, at: Floats
) -> Callable[[Cutting, Floats], Floats]:
    """∫ weight dν from a cutoff of at most `reach` to `limit`, by cutting and time."""
    if not limit:
        below = side.below(weight, reach, at)
        return lambda cutting, t: -cutting.over_small(side, below, weight, t)
    above = side.above(weight, max(limit, 1.001 * reach), at)
    beyond = above(np.array([limit]))[0] if limit < math.inf else 0.0
    return lambda cutting, t: cutting.over_large(side, above, weight, t) - beyond


class Driver:
    """The process ∫∫ g(s) k(z) Ñ(ds, dz), whose increments an Euler step multiplies by f(x)."""

    def __init__(
        self,
        measure: Measure,
        g: Expression,
        k: Expression,
        horizon: float,
        reach: float,
        limit: float,
    ) -> None:
        """`reach` is the largest cutoff that will be asked about, and `limit` the largest
        compensated jump."""
        self.measure, self.horizon = measure, horizon
        self.reach, self._limit, self._is_linear = reach, limit, k == Z
        # Larger jumps are the same on every grid, and would only round their difference.
        is_near = apply("less", apply("absolute", Z), Expression(1.001 * reach))
        self.jump_within_reach = apply("multiply", g, apply("if", is_near, k, ZERO))
        self.g = continued_to_zero(g.of("t"))
        self.in_time = features(g, SMALLEST * horizon, horizon)
        self.times, self.durations = time_rule(horizon, self.in_time.points)
        self.sizes = {sign: continued_to_zero(k.of("z", sign)) for sign, _ in measure}
        self.in_size = {sign: features(on_side(k, sign), *side.span) for sign, side in measure}
        self._small_moments: dict[tuple[float, int], Function] = {}
        self._means = [self._mean(sign, side) for sign, side in measure]
        for sign, side in measure:
            self._small_moment(sign, side, 2)

    def _mean(self, sign: float, side: Side) -> Callable[[Cutting, Floats], Floats]:
        size = self.sizes[sign]
        if self._is_linear and self._limit == math.inf:
            return lambda cutting, t: sign * cutting.over_large(side, side.mean_above, np.abs, t)
        return compensated_part(side, size, self._limit, self.reach, self.in_size[sign].points)

    def _small_moment(self, sign: float, side: Side, order: int) -> Function:
        if self._is_linear and order == 2:
            return side.variance_below
        if (sign, order) not in self._small_moments:
            size, at = self.sizes[sign], self.in_size[sign].points
            self._small_moments[sign, order] = side.below(
                lambda r: size(r) ** order, self.reach, at
            )
        return self._small_moments[sign, order]

    def cumulant_rate(self, order: int, cutting: Cutting, t: Floats) -> Floats:
        """g(t)^order ∫_small k^order dν."""

        def of_side(sign: float, side: Side) -> Floats:
            below, size = self._small_moment(sign, side, order), self.sizes[sign]
            return cutting.over_small(side, below, lambda r: size(r) ** order, t)

        return self.g(t) ** order * sum((of_side(*own) for own in self.measure), 0 * t)

    def variance_rate(self, cutting: Cutting, t: Floats) -> Floats:
        """V'(t)."""
        return np.maximum(self.cumulant_rate(2, cutting, t), 0.0)

    def breakpoints(self, *cuttings: Cutting) -> Floats:
        """Times that mark out every narrow feature of the rates."""
        return np.concatenate([self.in_time.points, *(own.kinks(self.measure) for own in cuttings)])

    def large_square_rate(self, cutting: Cutting, t: Floats, rarest: float) -> Floats:
        """∫_large k² dν to a few digits, without the largest jumps, whose rate is `rarest`."""
        total = 0 * t
        for sign, side in self.measure:
            level = cutting.rate(side)(t) + 0 * t
            radii, masses = side.points_between(np.full_like(t, rarest), level, 12)
            total = total + (self.sizes[sign](radii) ** 2 * masses).sum(axis=-1)
        return total

    def clocks(self, cutting: Cutting, *, above: Cutting | None = None) -> Clocks:
        """V and C. With `above`, V counts only the small jumps that are large by that cutting."""

        def variance_rate(t: Floats) -> Floats:
            rate = self.variance_rate(cutting, t)
            return np.maximum(rate - self.variance_rate(above, t), 0.0) if above else rate

        at = self.breakpoints(cutting, above or cutting)
        _, integrals = self._tabulate(variance_rate, self._mean_rates(cutting), at)
        return Clocks(integrals)

    def published_clocks(self, cutting: Cutting, decay: float) -> Clocks:
        """V' for a left-end rule, and the compensator of the averaged size law."""
        at, means = self.breakpoints(cutting), self._mean_rates(cutting)
        means = averaged_over_past(means, decay if self._limit else 0.0, self.horizon, at)
        rates, integrals = self._tabulate(lambda t: self.variance_rate(cutting, t), means, at)
        integrals.coefficients[..., 0] = rates.coefficients[..., 0]
        start = np.array([SMALLEST * self.horizon])
        return Clocks(integrals, 0.0 if decay else float(self.variance_rate(cutting, start)[0]))

    def _mean_rates(self, cutting: Cutting) -> Function:
        """∫_large k dν, one column a side: their sum may cancel, which would mislead the fit."""

        def means(t: Floats) -> Floats:
            return np.stack([mean(cutting, t) for mean in self._means] or [0 * t], axis=-1)

        return means

    def _tabulate(
        self, variance_rate: Function, means: Function, at: Floats
    ) -> tuple[Table, Table]:
        def rates(t: Floats) -> Floats:
            return np.concatenate(
                [variance_rate(t)[..., None], self.g(t)[..., None] * means(t)], axis=-1
            )

        def with_sides_added(table: Table) -> Table:
            columns = table.coefficients
            return Table(table.edges, np.stack([columns[..., 0], columns[..., 1:].sum(-1)], -1))

        low = SMALLEST * self.horizon
        start = finite(remainder(rates, low))
        table = fit(rates, low, self.horizon, at=at)
        return with_sides_added(table), with_sides_added(table.integral(start))
