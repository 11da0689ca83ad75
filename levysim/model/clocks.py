"""Time integrals of the small jumps' variance and of the large jumps' compensator.

For c = g(t) f(x) k(z), a step from s to t has the small-jump variance f(x)² (V(t) - V(s)), the
paper's sigma_i², and the compensator f(x) (C(t) - C(s)), where

    V(t) = ∫_0^t g(s)² ∫_small k² dν ds,        C(t) = ∫_0^t g(s) ∫_large k dν ds.
"""

from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.cutting import Cutting
from levysim.model.expression import Expression, Z, apply
from levysim.model.integrals import (
    SMALLEST,
    continued_to_zero,
    finite,
    integral_from_zero,
    remainder,
)
from levysim.model.measures import Measure, Side
from levysim.model.table import Table, fit


@dataclass(frozen=True, eq=False)
class Clocks:
    """The columns (V, C) of `table`. Under `published`, the rate V' stands in place of V."""

    table: Table
    variance_at_zero: float = 0.0


def averaged_over_past(rate: Function, decay: float, horizon: float) -> Function:
    """What a rate of large jumps becomes when sizes follow the law averaged over [0, t]."""
    if not decay:
        return rate
    total = integral_from_zero(rate, horizon, jointly=True)
    low = SMALLEST * horizon

    def averaged(t: Floats) -> Floats:
        values = total(np.maximum(t, low))
        return (1 - decay) * values / (t[..., None] if values.ndim > t.ndim else t)

    return averaged


class Driver:
    """The process ∫∫ g(s) k(z) Ñ(ds, dz), whose increments an Euler step multiplies by f(x)."""

    def __init__(
        self,
        measure: Measure,
        g: Expression,
        k: Expression,
        horizon: float,
        reach: float,
        variance_only: bool = False,
    ) -> None:
        """`reach` is the largest cutoff that will be asked about.

        With `variance_only`, C is left 0: a `Quadrature` gives the compensator, and k's own
        may diverge.
        """
        self.measure, self.jump = measure, apply("multiply", g, k)
        self.g = continued_to_zero(g.of("t"))
        self.horizon = horizon
        self._reach, self._variance_only = reach, variance_only
        self._higher_moments: dict[tuple[float, int], Function] = {}
        self.sizes = {sign: continued_to_zero(k.of("z", sign)) for sign, _ in measure}
        self._moments = {
            sign: self._size_moments(side, sign, k == Z, reach) for sign, side in measure
        }

    def _size_moments(
        self, side: Side, sign: float, linear: bool, reach: float
    ) -> tuple[Function, Function]:
        """∫ k² dν below a radius, and ∫ k dν above it."""
        if linear:
            return side.variance_below, lambda r: sign * side.mean_above(r)
        size = self.sizes[sign]
        return side.below(lambda r: size(r) ** 2, reach), side.above(size)

    def variance_rate(self, cutting: Cutting, t: Floats) -> Floats:
        """V'(t)."""
        small = (self._moments[sign][0](cutting.cutoff(side, t)) for sign, side in self.measure)
        return self.g(t) ** 2 * sum(small, 0 * t)

    def cumulant_rate(self, order: int, cutting: Cutting, t: Floats) -> Floats:
        """g(t)^order ∫_small k^order dν."""

        def below(sign: float, side: Side) -> Function:
            if (sign, order) not in self._higher_moments:
                size = self.sizes[sign]
                moment = side.below(lambda r: size(r) ** order, self._reach)
                self._higher_moments[sign, order] = moment
            return self._higher_moments[sign, order]

        small = (below(sign, side)(cutting.cutoff(side, t)) for sign, side in self.measure)
        return self.g(t) ** order * sum(small, 0 * t)

    def large_square_rate(self, cutting: Cutting, t: Floats, rarest: float) -> Floats:
        """∫_large k² dν to a few digits, without the largest jumps, whose rate is `rarest`."""
        total = 0 * t
        for sign, side in self.measure:
            level = cutting.level(side)(t) + 0 * t
            radii, masses = side.points_between(np.full_like(t, rarest), level, 12)
            total = total + (self.sizes[sign](radii) ** 2 * masses).sum(axis=-1)
        return total

    def clocks(self, cutting: Cutting, *, above: Cutting | None = None) -> Clocks:
        """V and C. With `above`, V counts only the small jumps that are large by that cutting."""

        def variance_rate(t: Floats) -> Floats:
            rate = self.variance_rate(cutting, t)
            return np.maximum(rate - self.variance_rate(above, t), 0.0) if above else rate

        _, integrals = self._tabulate(variance_rate, self._means(cutting))
        return Clocks(integrals)

    def published_clocks(self, cutting: Cutting, decay: float) -> Clocks:
        """V' for a left-end rule, and the compensator of the averaged size law."""
        means = averaged_over_past(self._means(cutting), decay, self.horizon)
        rates, integrals = self._tabulate(lambda t: self.variance_rate(cutting, t), means)
        integrals.coefficients[..., 0] = rates.coefficients[..., 0]
        start = np.array([SMALLEST * self.horizon])
        return Clocks(integrals, 0.0 if decay else float(self.variance_rate(cutting, start)[0]))

    def _means(self, cutting: Cutting) -> Function:
        """∫_large k dν, one column a side: their sum may cancel, which would mislead the fit."""

        def means(t: Floats) -> Floats:
            sides = [
                self._moments[sign][1](cutting.cutoff(side, t))
                for sign, side in self.measure
                if not self._variance_only
            ]
            return np.stack(sides or [0 * t], axis=-1)

        return means

    def _tabulate(self, variance_rate: Function, means: Function) -> tuple[Table, Table]:
        def rates(t: Floats) -> Floats:
            return np.concatenate(
                [variance_rate(t)[..., None], self.g(t)[..., None] * means(t)], axis=-1
            )

        def with_sides_added(table: Table) -> Table:
            columns = table.coefficients
            return Table(table.edges, np.stack([columns[..., 0], columns[..., 1:].sum(-1)], -1))

        low = SMALLEST * self.horizon
        start = finite(remainder(rates, low))
        table = fit(rates, low, self.horizon)
        return with_sides_added(table), with_sides_added(table.integral(start))
