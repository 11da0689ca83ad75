"""One state of an equation: its fixed or random start, its drift, its bounds and its walls."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from levysim.arrays import Floats, Lanes
from levysim.errors import InputError
from levysim.expressions.parser import Special
from levysim.expressions.tree import ZERO, Expression, apply

WHOLE_LINE = (-math.inf, math.inf)

_SPREAD_SIZE = 1000  # so it reaches about the 0.1% tails, and is still cheap to probe
# In the spread: near the median and not on it, where a coefficient such as 1/x would be singular.
_TYPICAL_RANK = 529


@dataclass(frozen=True)
class RandomStart:
    """A start that is an expression of independent draws.

    Each `normal(...)` or `uniform(...)` in the text becomes a variable with the standard law,
    shifted and scaled. A path's start takes one uniform number for each variable.
    """

    expression: Expression
    draws: tuple[str, ...]  # its variables, each named after its law

    def __call__(self, uniforms: Floats) -> Floats:
        """Return the starts, of shape (paths,), from uniforms of shape (draws, paths)."""
        values = {
            name: ndtri(uniform) if name.startswith("normal") else uniform
            for name, uniform in zip(self.draws, uniforms, strict=True)
        }
        return np.array(self.expression.on_grid(**values))

    @cached_property
    def spread(self) -> Floats:
        """These ascending starts cover the law. They come from a lattice, and need no seed."""
        # The multiples of irrational steps, one for each draw, fill the unit cube evenly.
        steps = np.sqrt(np.arange(len(self.draws))[:, None] + np.pi)
        uniforms = (np.arange(1, _SPREAD_SIZE + 1) * steps) % 1
        return np.sort(self(uniforms))

    @property
    def typical(self) -> float:
        return float(self.spread[_TYPICAL_RANK])


@dataclass(frozen=True)
class State:
    """One component X_i of the solution. Its noise coefficients belong to the equation's terms."""

    name: str = "x"  # as typed. Expressions know it by its index: see `STATE_VARIABLES`.
    x0: float = 0.0  # a typical value, if the start is random
    random_start: RandomStart | None = None
    drift: Expression = ZERO
    added_drift: Expression = ZERO  # its part that comes of Stratonovich's integral, in typed time
    compensated_up_to: float = math.inf  # jumps with |z| up to this are compensated
    bounds: tuple[float, float] = WHOLE_LINE  # no wider than the walls
    walls: tuple[float, float] = WHOLE_LINE  # at which it is reflected

    @property
    def starts(self) -> Floats:
        """These ascending values cover the law of the start."""
        return self.random_start.spread if self.random_start else np.array([self.x0])

    @property
    def is_bounded(self) -> bool:
        """This holds if it has a bound on at least one side."""
        return any(map(math.isfinite, self.bounds))

    @property
    def is_reflected(self) -> bool:
        return self.walls != WHOLE_LINE

    @property
    def has_two_walls(self) -> bool:
        return all(map(math.isfinite, self.walls))

    def clipped(self, value: Lanes) -> Lanes:
        """Return the value inside the bounds, which coefficients, functionals and output see.

        This is full truncation: a bound neither reflects nor absorbs. A step may take the raw value
        past it, and later steps go on from that raw value.
        """
        return within(self.bounds, value)

    def clipped_expression(self, value: Expression) -> Expression:
        """Return `clipped` as an expression."""
        for operation, bound in zip(("maximum", "minimum"), self.bounds, strict=True):
            if math.isfinite(bound):
                value = apply(operation, value, Expression(bound))
        return value


def within(limits: tuple[float, float], value: Lanes) -> Lanes:
    """Return the nearest value between the limits. An infinite limit costs no operation."""
    low, high = limits
    if math.isfinite(low):
        value = np.maximum(value, low)
    if math.isfinite(high):
        value = np.minimum(value, high)
    return value


def draw_functions(draws: list[str]) -> dict[str, Special]:
    """Return `normal` and `uniform` for the parser. Each call adds a variable to `draws`."""

    def drawn(law: str, offset: Expression, scale: Expression) -> Expression:
        name = f"{law} {len(draws)}"
        draws.append(name)
        return apply("add", offset, apply("multiply", scale, Expression(name)))

    def normal(*arguments: Expression) -> Expression:
        if len(arguments) != 2 or _is_a_negative_number(arguments[1]):
            raise InputError("write normal(mean, sd), with an sd of 0 or more")
        mean, sd = arguments
        return drawn("normal", mean, sd)

    def uniform(*arguments: Expression) -> Expression:
        if len(arguments) == 2:
            low, high = arguments
            width = apply("subtract", high, low)
            if not _is_a_negative_number(width):
                return drawn("uniform", low, width)
        raise InputError("write uniform(low, high), with low below high")

    return {"normal": normal, "uniform": uniform}


def _is_a_negative_number(expression: Expression) -> bool:
    return expression.constant is not None and expression.constant < 0
