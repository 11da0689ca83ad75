"""The rates at which one shape of jumps adds variance and mean.

For c = g(t) f(x) k(z), an Euler step multiplies f(x) by an increment of the process

    ∫∫ g(s) k(z) Ñ(ds, dz).

A cutting parts its jumps into small and large ones. Here are the integrals over the sizes z at a
given time. `clocks` integrates them over time.
"""

import math
from collections.abc import Callable

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.cutting import Cutting
from levysim.model.expressions.features import features, on_side
from levysim.model.expressions.tree import ZERO, Expression, Z, apply
from levysim.model.integrals.powers import (
    SMALLEST,
    continued_to_zero,
    integral_from_zero,
    time_rule,
)
from levysim.model.integrals.sharing import shared
from levysim.model.integrals.table import NO_POINTS
from levysim.model.measures import Measure, Side

# Tables reach this factor past the largest cutoff, so that rounding never puts a cutoff outside.
PAST_THE_REACH = 1.001
_ROUGH_PANELS = 12  # of a Gauss rule that is good for a few digits

Rate = Callable[[Cutting, Floats], Floats]  # by cutting and time


def averaged_over_past(
    rate: Function, decay: float, horizon: float, at: Floats = NO_POINTS
) -> Function:
    """What a rate of large jumps becomes when sizes follow the law averaged over [0, t]."""
    if not decay:
        return rate
    total = integral_from_zero(rate, horizon, jointly=True, at=at)
    earliest = SMALLEST * horizon

    def averaged(t: Floats) -> Floats:
        values = total(np.maximum(t, earliest))
        has_columns = values.ndim > t.ndim
        return (1 - decay) * values / (t[..., None] if has_columns else t)

    return averaged


def compensated_part(side: Side, weight: Function, limit: float, reach: float, at: Floats) -> Rate:
    """∫ weight dν from a cutoff of at most `reach` to `limit`.

    It is negative if the cutoff is the larger: small jumps then give their mean as a drift.
    """
    if not limit:
        below = side.below(weight, reach, at)
        return lambda cutting, t: -cutting.over_small(side, below, weight, t)
    above = side.above(weight, max(limit, PAST_THE_REACH * reach), at)
    beyond = above(np.array([limit]))[0] if limit < math.inf else 0.0
    return lambda cutting, t: cutting.over_large(side, above, weight, t) - beyond


@shared
def _compensated_sizes(side: Side, k: Expression, sign: float, limit: float, reach: float) -> Rate:
    at = features(on_side(k, sign), *side.span).points
    return compensated_part(side, continued_to_zero(k.of("z", sign)), limit, reach, at)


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
        self.in_time = features(g, SMALLEST * horizon, horizon)
        self.times, self.durations = time_rule(horizon, self.in_time.points)
        self.sizes = {sign: continued_to_zero(k.of("z", sign)) for sign, _ in measure}
        self.in_size = {sign: features(on_side(k, sign), *side.span) for sign, side in measure}

        # These are made now, so that an integral that diverges is refused with the right reason.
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
        """The function r -> ∫ k^order dν over the radii up to r."""
        if self._is_linear and order == 2:
            return side.variance_below
        return self._tabulated_moment(sign, side, order)

    @shared
    def _tabulated_moment(self, sign: float, side: Side, order: int) -> Function:
        return side.below(self._power_of_size(sign, order), self.reach, self.in_size[sign].points)

    def cumulant_rate(self, order: int, cutting: Cutting, t: Floats) -> Floats:
        """g(t)^order ∫_small k^order dν."""
        total = 0 * t
        for sign, side in self.measure:
            below = self._small_moment(sign, side, order)
            total = total + cutting.over_small(side, below, self._power_of_size(sign, order), t)
        return self.g(t) ** order * total

    def variance_rate(self, cutting: Cutting, t: Floats) -> Floats:
        """g(t)² ∫_small k² dν."""
        return np.maximum(self.cumulant_rate(2, cutting, t), 0.0)

    @shared
    def covariance_rates(self, other: "ShapeProcess") -> list[Rate]:
        """With another shape of the same measure: g g' ∫_small k k' dν, on each side."""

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
        """∫ k dν over the compensated large jumps, without g, in one column for each side."""
        columns = [mean(cutting, t) for mean in self._means]
        return np.stack(columns or [0 * t], axis=-1)

    def breakpoints(self, *cuttings: Cutting) -> Floats:
        """Times that mark out every narrow feature of the rates."""
        kinks = [cutting.kinks(self.measure) for cutting in cuttings]
        return np.concatenate([self.in_time.points, *kinks])

    def large_square_rate(self, cutting: Cutting, t: Floats, rarest: float) -> Floats:
        """∫_large k² dν to a few digits, without the largest jumps, whose rate is `rarest`."""
        total = 0 * t
        for sign, side in self.measure:
            rate = cutting.rate(side)(t) + 0 * t
            radii, masses = side.points_between(np.full_like(t, rarest), rate, _ROUGH_PANELS)
            total = total + (self.sizes[sign](radii) ** 2 * masses).sum(axis=-1)
        return total


# Processes compare by identity. So equal ones must be one object, to share their clocks and blocks.
shape_process = shared(ShapeProcess)
