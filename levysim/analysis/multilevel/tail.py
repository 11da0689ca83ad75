"""Whether a quantity's largest values suggest that it has no variance.

A sample's variance is always finite, so it cannot tell. A Pareto law fitted to the largest values
can: from a shape of 1/2 on, that law has no variance.
"""

import math
from typing import NamedTuple

from levysim.analysis.multilevel.telescope import Term
from levysim.analysis.strong.caveats.heavy_tail import CRITICAL_SHAPE, shape_of_the_largest
from levysim.arrays import Floats

_FITTED_PER_ROOT = (
    3  # values that are fitted, per root of the paths: as in Pareto-smoothed sampling
)
# A shape fitted to n values has the standard error (1 + shape) / sqrt(n). This is at shape 1/2.
_SHAPE_SE = 1.5
# Without a variance, the largest value alone makes up much of the standard error. So no shape is
# fitted if it makes less than this share. That is a heuristic: a shape near 1/2 can pass.
_HARMLESS_SHARE = 1 / 5


class Tail(NamedTuple):
    shape: float
    se: float

    @property
    def looks_heavy(self) -> bool:
        return self.shape >= CRITICAL_SHAPE

    @property
    def may_be_heavy(self) -> bool:
        return self.shape + self.se >= CRITICAL_SHAPE


def fitted_tail(term: Term, largest: Floats) -> Tail:
    """`largest` holds the term's largest distances from its median, in ascending order."""
    count = int(_FITTED_PER_ROOT * math.sqrt(term.paths))
    largest = largest[-count:]
    if largest[-1] <= _HARMLESS_SHARE * term.deviation * math.sqrt(term.paths):
        return Tail(shape=0.0, se=0.0)
    return Tail(shape_of_the_largest(largest, 1), _SHAPE_SE / math.sqrt(len(largest)))
