"""The two functions of a driver's jump sizes that control variates sum over its jumps.

The first is the driver's leading k(z). The second is like k² for small jumps, and like |k| for
large ones, as an option is curved near its strike and straight far from it. Both are constant
beyond the rarest jumps that a fit will see, so they are bounded whatever the measure is.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.expressions.tree import ONE, Expression, Z, apply
from levysim.measures.measure import Measure
from levysim.numerics.sharing import shared
from levysim.scheme.integrals.time_integrals import ShapeProcess, shape_process
from levysim.sde.equation import Sde

# The jumps of one side that a path expects beyond the constant's edge. A fit meets some of the
# first. Under a heavy tail they would outweigh all others, so the edge is then a usual size.
_RARE_JUMPS = 1 / 2000
_USUAL_JUMPS = 1 / 4
_LIGHT_ORDER = 4  # of the moment that a light tail has
_MOST_OF_A_SIDE = 1 / 50  # of a finite side's mass, so that even very rare jumps keep their sizes
_MOST_JUMPS = 1e6  # on a path: smaller jumps than these count for nothing in the driver's variance
_PANELS = 12  # of the quadrature for that variance, which need not be precise
_BEND = 1.0  # in standard deviations of the driver at T: there the second turns from k² to |k|
_HEADROOM = 2.0  # over the largest k that was seen, so that only a pole is clipped


class Shapes(NamedTuple):
    linear: Expression
    curved: Expression
    processes: tuple[ShapeProcess, ShapeProcess]  # these compensate the two functions
    usual_jump: float  # a z that adds much to the driver's variance


def jump_shapes(sde: Sde, driver: int) -> Shapes | None:
    """Return the two functions for this driver, or None if its jumps have no effect."""
    measure = sde.jump_terms[driver].measure
    if not (sde.shapes[driver] and any(measure)):
        return None
    with np.errstate(all="ignore"):
        return _shapes(measure, sde.shapes[driver][0].k, sde.horizon)


@shared
def _shapes(measure: Measure, k: Expression, horizon: float) -> Shapes | None:
    edges = {1.0: 0.0, -1.0: 0.0}
    jumps, counts = np.empty(0), np.empty(0)
    for sign, side in measure:
        is_light = side.has_tail_moment(k.of("z", sign), _LIGHT_ORDER)
        beyond = (_RARE_JUMPS if is_light else _USUAL_JUMPS) / horizon
        rarest = np.array(min(beyond, _MOST_OF_A_SIDE * side.mass))
        edges[sign] = sign * float(side.radius_table(rarest[None])[0])
        radii, masses = side.points_between(rarest, np.array(_MOST_JUMPS / horizon), _PANELS)
        jumps = np.append(jumps, sign * radii)
        counts = np.append(counts, masses * horizon)
    sizes = np.abs(k.on_grid(z=jumps))
    largest = float(sizes.max())
    if not 0 < largest < math.inf:
        return None

    variances = counts * (sizes / largest) ** 2
    in_its_range = k.substituted(z=_between(Z, edges[-1.0], edges[1.0]))
    linear = _between(apply("divide", in_its_range, Expression(largest)), -_HEADROOM, _HEADROOM)
    curved = _curved(linear, _BEND * math.sqrt(variances.sum()))

    def process(shape: Expression) -> ShapeProcess:
        return shape_process(measure, ONE, shape, horizon, reach=0.0, limit=math.inf)

    usual_jump = float(jumps[variances.argmax()])
    return Shapes(linear, curved, (process(linear), process(curved)), usual_jump)


def _between(value: Expression, low: float, high: float) -> Expression:
    return apply("minimum", apply("maximum", value, Expression(low)), Expression(high))


def _curved(size: Expression, bend: float) -> Expression:
    """Return sqrt(size² + bend²) - bend, in a form that loses no digits."""
    square = apply("power", size, Expression(2.0))
    hypotenuse = apply("sqrt", apply("add", square, Expression(bend**2)))
    return apply("divide", square, apply("add", hypotenuse, Expression(bend)))
