"""Whether a quantity's largest values suggest that it has no variance.

A sample's variance is always finite, so it cannot tell. A Pareto law fitted to the largest values
can: from a shape of 1/2 on, that law has no variance.

Rare jumps that fade pass for such a law too: by their age at T, their remains spread evenly over
many decades, and only very many paths show where that ends. So where the equation itself shows
the tail to be light, the sample is not asked. `large_jumps` then allows for what it has not met.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from levysim.analysis.multilevel.telescope import Term
from levysim.analysis.strong.caveats.heavy_tail import CRITICAL_SHAPE, shape_of_the_largest
from levysim.arrays import Floats
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.linearity import degree_of, slopes_if_linear
from levysim.model.quantities import Quantity
from levysim.model.relevance import restricted
from levysim.model.sde import Sde

_FITTED_PER_ROOT = (
    3  # values that are fitted, per root of the paths: as in Pareto-smoothed sampling
)
# A shape fitted to n values has the standard error (1 + shape) / sqrt(n). This is at shape 1/2.
_SHAPE_SE = 1.5
# Without a variance, the largest value alone makes up much of the standard error. So no shape is
# fitted if it makes less than this share. That is a heuristic: a shape near 1/2 can pass.
_HARMLESS_SHARE = 1 / 5
# The variance of a normal's d-th power comes from sqrt(2 d) deviations out. Up to this d, a pilot's
# paths go that far.
_HIGHEST_KNOWN_DEGREE = 4
_LIGHT_ORDER = 4  # of the moment that a light tail has: with it, a sample's variance settles


class Tail(NamedTuple):
    shape: float
    se: float

    @property
    def looks_heavy(self) -> bool:
        return self.shape >= CRITICAL_SHAPE

    @property
    def may_be_heavy(self) -> bool:
        return self.shape + self.se >= CRITICAL_SHAPE


@lru_cache(maxsize=64)
def is_known_to_be_light(sde: Sde, quantity: Quantity) -> bool:
    """Whether it is bounded, or grows like a low power of a weighted sum of light-tailed noise."""
    if quantity.is_bounded:
        return True
    sde = restricted(sde, quantity)
    degree = degree_of(quantity)
    if degree > _HIGHEST_KNOWN_DEGREE or slopes_if_linear(sde) is None or sde.has_random_start:
        return False
    return all(_has_moment(jump, _LIGHT_ORDER * degree) for jump in sde.jump_coefficients)


def _has_moment(jump: JumpCoefficient, order: float) -> bool:
    """Where it is sure to. A coefficient with t in it may have a pole."""
    size = jump.expression
    if size.variables - {"z"}:
        return False
    return all(side.has_tail_moment(size.of("z", sign), order) for sign, side in jump.measure)


def fitted_tail(term: Term, largest: Floats) -> Tail:
    """`largest` holds the term's largest distances from its median, in ascending order."""
    count = int(_FITTED_PER_ROOT * math.sqrt(term.paths))
    largest = largest[-count:]
    if largest[-1] <= _HARMLESS_SHARE * term.raw_deviation * math.sqrt(term.paths):
        return Tail(shape=0.0, se=0.0)
    return Tail(shape_of_the_largest(largest, 1), _SHAPE_SE / math.sqrt(len(largest)))
