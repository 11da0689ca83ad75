"""Where a function of one variable switches, turns or changes fast, read from its expression.

Sampling misses a narrow window or peak. But such a feature is always made by a function of some
smoother argument: exp(-u²) of u = (t - 0.7) / 1e-6, or sign(u). So the tree is searched from its
leaves. Each argument is sampled between the points found so far, and the search adds its extremes
and the places where it crosses its function's landmarks, such as 0 for `sign`.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions import zoom
from levysim.model.expressions.curves import Curve
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.tree import Expression, Z, apply

# The search starts from even samples, and from a few in each octave of a positive range. More
# would only cost time, since the narrow features come from the tree.
_EVEN_SAMPLES = 33
_SAMPLES_PER_OCTAVE = 2
_PLACES_IN_A_PIECE = np.arange(8) / 8  # where to sample between two points found so far
_CROWDED = 0.05  # crossings further apart than this share of their position need no help

# `peaks` searches each sign of x on a logarithmic scale between these sizes, and evenly around 0.
_NEAR_ZERO = 1e-12
_FAR_OUT = 1e15
_PEAK_SAMPLES = 200  # of each sign, besides the features
_MOST_PERIODS = 256  # of a remainder, to each side of 0. They never end, and 20,000 take a minute.

_ZERO = np.zeros(1)
_UNIT_ENDS = np.array([-1.0, 1.0])
# The landmarks of a smooth function such as exp or tanh. Beyond 745, exp(-u) is 0 as a float.
_OUTWARDS = np.array([1, 2, *range(4, 65, 4), 128, 256, 512, 745])
_STAGES = np.concatenate([-_OUTWARDS[::-1], [0.0], _OUTWARDS])

_LINEAR = ("add", "subtract", "multiply", "negative")  # in each argument
_ENDS_AT_ONE = ("arcsin", "arccos", "arccosh", "arctanh", "log1p")
_SINGULAR_AT_ZERO = ("sqrt", "log", "log2", "log10", "besselk", "gamma")


class Features(NamedTuple):
    points: Floats  # between two of them, sampling sees all that the function does
    breaks: Floats  # those at which it may jump, bend or be singular
    steps: Floats  # those at which it may jump
    unresolved: Floats  # places near which there were too many to find


class _Watch(NamedTuple):
    """An argument, and the values at which its function does something."""

    argument: Expression
    landmarks: Floats | float  # or their spacing, if there is no end to them
    kind: str  # the last field of `Features` that its crossings belong to
    is_a_table: bool = False  # whose landmarks may be very many


def _log_size(expression: Expression) -> Expression:
    return apply("log", apply("absolute", expression))


def _watches(part: Expression, is_nested: bool) -> Iterator[_Watch]:
    """What to follow, to find the features that the outermost operation of `part` makes."""
    head = part.head
    first, last = part.arguments[0], part.arguments[-1]
    if head in _LINEAR or head == "wrapped":  # the steps of a remainder are those of its floor
        return
    if isinstance(head, Curve):
        yield _Watch(first, head.corners, "steps" if head.is_step else "breaks", is_a_table=True)
    elif head == "sign":
        yield _Watch(first, _ZERO, "steps")
    elif head == "floor":
        yield _Watch(first, 1.0, "steps")
    elif head in COMPARISONS:
        yield _Watch(apply("subtract", first, last), _ZERO, "steps")
    elif head == "if":  # a comparison is watched itself, and any other condition is 0 at points
        return
    elif head == "absolute":
        yield _Watch(first, _ZERO, "breaks")
    elif head in ("minimum", "maximum"):
        yield _Watch(apply("subtract", first, last), _ZERO, "breaks")
    elif head == "divide" or head in _SINGULAR_AT_ZERO:
        yield _Watch(last, _ZERO, "breaks")
        yield _Watch(_log_size(last), _STAGES, "points")
    elif head == "power":
        yield _Watch(first, _ZERO, "breaks")
        yield _Watch(apply("multiply", last, _log_size(first)), _STAGES, "points")
    elif head in _ENDS_AT_ONE:
        yield _Watch(first, _UNIT_ENDS, "breaks")
    elif head in ("sin", "cos", "tan"):
        # A plain wave hides nothing. Only a function of it can.
        yield _Watch(first, np.pi / 2 if is_nested else np.empty(0), "points")
    else:
        yield _Watch(last, _STAGES, "points")


@lru_cache(maxsize=256)
def features(
    expression: Expression, low: float, high: float, most: int = zoom.MAX_CROSSINGS
) -> Features:
    """Those between `low` and `high`, of an expression in at most one variable.

    Each operation is followed through at `most` so many crossings.
    """
    search = _Search(low, high, most)
    with np.errstate(all="ignore"):
        search.visit(expression, is_nested=False)

    def gathered(*kinds: str) -> Floats:
        arrays = [np.empty(0)]
        for kind in kinds:
            arrays += search.found[kind]
        points = np.unique(np.concatenate(arrays))
        return points[(points > low) & (points < high)]

    return Features(
        points=gathered("points", "breaks", "steps"),
        breaks=gathered("breaks", "steps"),
        steps=gathered("steps"),
        unresolved=gathered("unresolved"),
    )


def on_side(expression: Expression, sign: float) -> Expression:
    """An expression in z, as one in the radius of that side."""
    return expression.substituted(z=apply("negative", Z)) if sign < 0 else expression


def resolving_points(expression: Expression) -> Floats:
    """Ascending points of the whole line, between which an expression in x hides nothing."""
    has_a_remainder = any(part.head == "wrapped" for part in expression.parts())
    most = _MOST_PERIODS if has_a_remainder else zoom.MAX_CROSSINGS
    radii = np.geomspace(_NEAR_ZERO, _FAR_OUT, _PEAK_SAMPLES)
    arrays = [radii, -radii, features(expression, -_NEAR_ZERO, _NEAR_ZERO).points]
    for sign in (1.0, -1.0):
        on_radii = on_side(expression.substituted(x=Z), sign)
        arrays.append(sign * features(on_radii, _NEAR_ZERO / 2, _FAR_OUT, most).points)
    return np.unique(np.concatenate(arrays))


def peaks(expression: Expression) -> Floats:
    """The local maxima, on the whole line, of an expression in x. A plateau gives one."""
    points = resolving_points(expression)
    function = expression.of("x")
    with np.errstate(all="ignore"):
        samples = np.union1d(points, (points[1:] + points[:-1]) / 2)
        turns = np.unique(zoom.extremes(function, samples))
        values = function(np.concatenate([points[:1], turns, points[-1:]]))
    is_below_a_neighbour = values[1:-1] < np.fmax(values[:-2], values[2:])
    return turns[~is_below_a_neighbour]


class _Search:
    """One walk up a tree. `found` collects the places, by the fields of `Features`."""

    def __init__(self, low: float, high: float, most: int) -> None:
        self._most = most
        self.found: dict[str, list[Floats]] = {kind: [] for kind in Features._fields}
        self._resolved: dict[tuple[Expression, bool], Floats] = {}
        self._first_samples = np.linspace(low, high, _EVEN_SAMPLES)
        if low > 0:
            octaves = int(np.log2(high) - np.log2(low)) + 1
            geometric = np.geomspace(low, high, _SAMPLES_PER_OCTAVE * octaves)
            self._first_samples = np.union1d(self._first_samples, geometric)

    def visit(self, part: Expression, is_nested: bool) -> Floats:
        """Points between which `part` is resolved. It `is_nested` inside some function."""
        if not part.arguments:
            return self._first_samples
        if (part, is_nested) not in self._resolved:
            points = self._visit_arguments(part, is_nested)
            for watch in _watches(part, is_nested):
                if watch.argument.variables:
                    points = np.union1d(points, self._follow(watch, points))
            self._resolved[part, is_nested] = points
        return self._resolved[part, is_nested]

    def _visit_arguments(self, part: Expression, is_nested: bool) -> Floats:
        arrays = []
        for place, argument in enumerate(part.arguments):
            is_numerator = part.head == "divide" and place == 0
            acts_linearly = part.head in _LINEAR or is_numerator
            arrays.append(self.visit(argument, is_nested or not acts_linearly))
        return np.unique(np.concatenate(arrays))

    def _follow(self, watch: _Watch, points: Floats) -> Floats:
        """Record and return the extremes and crossings of an argument that `points` resolve."""
        (variable,) = watch.argument.variables
        argument = watch.argument.of(variable)
        inside = points[:-1, None] + np.diff(points)[:, None] * _PLACES_IN_A_PIECE
        samples = np.unique(np.append(inside, points[-1]))
        extremes = zoom.extremes(argument, samples, self._most)
        samples = np.union1d(samples, extremes)
        if watch.is_a_table:
            crossings = zoom.passages(argument, samples, np.asarray(watch.landmarks))
        else:
            crossings = zoom.crossings(argument, samples, watch.landmarks, self._most)

        self.found["unresolved"].append(crossings.unresolved)
        if watch.kind == "points":
            self.found["points"] += [_crowded(crossings.places), extremes]
        else:
            self.found[watch.kind].append(crossings.places)
            # An argument can touch a landmark without crossing it, as in sqrt(x^2 + 2 x + 1).
            self.found["breaks"].append(extremes)
        return np.append(extremes, crossings.places)


def _crowded(places: Floats) -> Floats:
    """Those that lie so near a neighbour that plain sampling could pass over both."""
    gaps = np.diff(places, prepend=-np.inf, append=np.inf)
    to_nearest = np.minimum(gaps[:-1], gaps[1:])
    return places[to_nearest < _CROWDED * np.abs(places)]
