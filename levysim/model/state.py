"""One state of an equation: where it starts, how it drifts, and where it stays."""

import math
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.expressions.tree import ZERO, Expression, apply
from levysim.model.start import RandomStart

WHOLE_LINE = (-math.inf, math.inf)


@dataclass(frozen=True)
class State:
    name: str = "x"  # as typed. Expressions know it by its place: see `expressions.variables`.
    x0: float = 0.0  # a typical value, if the start is random
    random_start: RandomStart | None = None
    drift: Expression = ZERO
    compensated_up_to: float = math.inf  # in |z|
    bounds: tuple[float, float] = WHOLE_LINE  # no wider than the walls
    walls: tuple[float, float] = WHOLE_LINE  # at which it is reflected

    @property
    def starts(self) -> Floats:
        """Values from which paths may start, ascending."""
        return self.random_start.spread if self.random_start else np.array([self.x0])

    @property
    def is_bounded(self) -> bool:
        """On either side."""
        return any(map(math.isfinite, self.bounds))

    @property
    def is_reflected(self) -> bool:
        return self.walls != WHOLE_LINE

    def clipped(self, value: Lanes) -> Lanes:
        """What coefficients, readings and output see of the state. This is "full truncation".

        A bound neither reflects nor absorbs. A step may take the raw value past it, and later steps
        go on from that raw value.
        """
        return within(self.bounds, value)

    def clipped_expression(self, value: Expression) -> Expression:
        """`clipped`, as a tree."""
        for operation, bound in zip(("maximum", "minimum"), self.bounds, strict=True):
            if math.isfinite(bound):
                value = apply(operation, value, Expression(bound))
        return value


def within(limits: tuple[float, float], value: Lanes) -> Lanes:
    """The nearest value between them. An infinite limit costs nothing."""
    low, high = limits
    if math.isfinite(low):
        value = np.maximum(value, low)
    if math.isfinite(high):
        value = np.minimum(value, high)
    return value
