"""A measure times a number: the same sizes of jumps, at another rate."""

import math
from dataclasses import dataclass
from functools import cached_property

from levysim.arrays import Floats, Function
from levysim.model.integrals.sharing import shared_property
from levysim.model.integrals.table import NO_POINTS
from levysim.model.measures.family import sharing_equal_sides
from levysim.model.measures.points import PointsSide, points_side
from levysim.model.measures.side import Measure, Side
from levysim.model.measures.sums import SumSide


@dataclass(frozen=True)
class ScaledSide(Side):
    """It asks the unscaled side, and so shares that one's tables and closed forms."""

    unscaled: Side  # it has no atoms
    factor: float
    low: float = 0.0
    high: float = math.inf

    def density(self, r: Floats) -> Floats:
        return self.factor * self.unscaled.density(r)

    @property
    def landmarks(self) -> Floats:
        return self.unscaled.landmarks

    @cached_property
    def span(self) -> tuple[float, float]:
        return self.unscaled.span

    @cached_property
    def index(self) -> float:
        return self.unscaled.index

    @shared_property
    def mass(self) -> float:
        return self.factor * self.unscaled.mass

    def tail(self, r: Floats | float) -> Floats:
        return self.factor * self.unscaled.tail(r)

    def mean_above(self, r: Floats) -> Floats:
        return self.factor * self.unscaled.mean_above(r)

    def variance_below(self, r: Floats) -> Floats:
        return self.factor * self.unscaled.variance_below(r)

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        integral = self.unscaled.above(weight, up_to, at)
        return lambda r: self.factor * integral(r)

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        integral = self.unscaled.below(weight, up_to, at)
        return lambda r: self.factor * integral(r)

    def has_tail_moment(self, size: Function, p: float, up_to: float = math.inf) -> bool:
        return self.unscaled.has_tail_moment(size, p, up_to)

    def _solve_tail(self, mass: Floats) -> Floats:
        return self.unscaled._solve_tail(mass / self.factor)


def scaled(measure: Measure, factor: float) -> Measure:
    """`factor` is not negative."""
    if not factor:
        return Measure(None, None)
    if factor == 1:
        return measure
    plus = measure.plus and _scaled_side(measure.plus, factor)
    minus = measure.minus and _scaled_side(measure.minus, factor)
    return sharing_equal_sides(plus, minus)


def _scaled_side(side: Side, factor: float) -> Side:
    if isinstance(side, SumSide):
        terms = tuple(_scaled_side(term, factor) for term in side.terms)
        return SumSide(terms, side.low, side.high)
    if isinstance(side, PointsSide):
        rates = (factor * rate for rate in side.rates)
        return points_side(zip(side.radii, rates, strict=True)) or side
    return ScaledSide(side, factor, side.low, side.high)
