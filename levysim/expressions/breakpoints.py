"""The breakpoints of a function of one variable: where it jumps, bends, turns or changes fast.

Sampling misses a narrow window or peak. But such a feature is always made by an operator on some
smoother argument, as in exp(-u²) or sign(u) with u = (t - 0.7) / 1e-6. So the tree is searched from
its leaves. Each argument is sampled between the points found so far. The search adds its extrema,
and its crossings of the levels that the table of operators lists, such as 0 for `sign`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.curves import Curve
from levysim.expressions.operators import Levels
from levysim.expressions.parser import apply_rule
from levysim.expressions.tree import Expression, Z, apply
from levysim.numerics import roots

# The search starts from even samples, and from a few in each octave of a positive range. More
# would only cost time, since the narrow features come from the tree.
_EVEN_SAMPLES = 33
_SAMPLES_PER_OCTAVE = 2
_FRACTIONS_OF_A_PIECE = np.arange(8) / 8  # where to sample between two points found so far
_CROWDED = 0.05  # sampling resolves crossings further apart than this share of their position

# `resolving_points` searches each sign of x on a logarithmic scale between these sizes.
_NEAR_ZERO = 1e-12
_FAR_OUT = 1e15
_SAMPLES_PER_SIGN = 200  # besides the breakpoints
_MOST_PERIODS = 256  # of a remainder, to each side of 0. They never end, and 20,000 take a minute.


class Breakpoints(NamedTuple):
    """Ascending points of an open interval. Each of the first three arrays contains the next."""

    points: Floats  # between two of these, sampling resolves the function
    breaks: Floats  # here it may jump, bend or be singular
    steps: Floats  # here it may jump
    unresolved: Floats  # near these there were too many breakpoints to find


@lru_cache(maxsize=256)
def breakpoints(
    expression: Expression, low: float, high: float, most: int = roots.MAX_CROSSINGS
) -> Breakpoints:
    """Return the breakpoints between `low` and `high` of an expression in at most one variable.

    Each operator contributes at `most` so many crossings.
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

    return Breakpoints(
        points=gathered("points", "breaks", "steps"),
        breaks=gathered("breaks", "steps"),
        steps=gathered("steps"),
        unresolved=gathered("unresolved"),
    )


def on_side(expression: Expression, sign: float) -> Expression:
    """Return r -> f(sign r) for an expression f in z. Its variable is still called z."""
    return expression.substituted(z=apply("negative", Z)) if sign < 0 else expression


def resolving_points(expression: Expression) -> Floats:
    """Return ascending points of the line, between which sampling resolves an expression in x."""
    has_a_remainder = any(part.head == "wrapped" for part in expression.parts())
    most = _MOST_PERIODS if has_a_remainder else roots.MAX_CROSSINGS
    radii = np.geomspace(_NEAR_ZERO, _FAR_OUT, _SAMPLES_PER_SIGN)
    arrays = [radii, -radii, breakpoints(expression, -_NEAR_ZERO, _NEAR_ZERO).points]
    for sign in (1.0, -1.0):
        on_radii = on_side(expression.substituted(x=Z), sign)
        arrays.append(sign * breakpoints(on_radii, _NEAR_ZERO / 2, _FAR_OUT, most).points)
    return np.unique(np.concatenate(arrays))


def peaks(expression: Expression) -> Floats:
    """Return the local maxima on the line of an expression in x. A plateau gives one point."""
    points = resolving_points(expression)
    function = expression.of("x")
    with np.errstate(all="ignore"):
        samples = np.union1d(points, (points[1:] + points[:-1]) / 2)
        extrema = np.unique(roots.extrema(function, samples))
        values = function(np.concatenate([points[:1], extrema, points[-1:]]))
    is_below_a_neighbour = values[1:-1] < np.fmax(values[:-2], values[2:])
    return extrema[~is_below_a_neighbour]


class _Search:
    """One walk up a tree. `found` collects the points, by the fields of `Breakpoints`."""

    def __init__(self, low: float, high: float, most: int) -> None:
        self._most = most
        self.found: dict[str, list[Floats]] = {kind: [] for kind in Breakpoints._fields}
        self._resolved: dict[tuple[Expression, bool], Floats] = {}
        self._first_samples = np.linspace(low, high, _EVEN_SAMPLES)
        if low > 0:
            octaves = int(np.log2(high) - np.log2(low)) + 1
            geometric = np.geomspace(low, high, _SAMPLES_PER_OCTAVE * octaves)
            self._first_samples = np.union1d(self._first_samples, geometric)

    def visit(self, part: Expression, is_nested: bool) -> Floats:
        """Return points that resolve `part`. It `is_nested` if a nonlinear operator acts on it."""
        if not part.arguments:
            return self._first_samples
        if (part, is_nested) not in self._resolved:
            points = self._visit_arguments(part, is_nested)
            for levels in part.operator.breakpoints:
                is_a_wave = levels.kind == "points" and isinstance(levels.at, float)
                if is_a_wave and not is_nested:  # only a function of a wave has narrow features
                    levels = levels._replace(at=np.empty(0))
                points = self._refined(points, part, levels)
            self._resolved[part, is_nested] = points
        return self._resolved[part, is_nested]

    def _visit_arguments(self, part: Expression, is_nested: bool) -> Floats:
        arrays = []
        for index, argument in enumerate(part.arguments):
            acts_linearly = index in part.operator.linear_in
            arrays.append(self.visit(argument, is_nested or not acts_linearly))
        return np.unique(np.concatenate(arrays))

    def _refined(self, points: Floats, part: Expression, levels: Levels) -> Floats:
        """Record the extrema and crossings of one formula, and add them to `points`."""
        formula = apply_rule(levels.of, part.arguments)
        if not formula.variables:
            return points
        (variable,) = formula.variables
        function = formula.of(variable)
        inside = points[:-1, None] + np.diff(points)[:, None] * _FRACTIONS_OF_A_PIECE
        samples = np.unique(np.append(inside, points[-1]))
        extrema = roots.extrema(function, samples, self._most)
        most = roots.MAX_TABLE_CROSSINGS if isinstance(part.head, Curve) else self._most
        crossings = roots.crossings(function, np.union1d(samples, extrema), levels.at, most)

        self.found["unresolved"].append(crossings.unresolved)
        if levels.kind == "points":
            self.found["points"] += [_crowded(crossings.points), extrema]
        else:
            self.found[levels.kind].append(crossings.points)
            # An argument can touch a level without crossing it, as in sqrt(x^2 + 2 x + 1).
            self.found["breaks"].append(extrema)
        return np.union1d(points, np.append(extrema, crossings.points))


def _crowded(points: Floats) -> Floats:
    """Return the points that lie so near a neighbour that sampling could pass over both."""
    gaps = np.diff(points, prepend=-np.inf, append=np.inf)
    to_nearest = np.minimum(gaps[:-1], gaps[1:])
    return points[to_nearest < _CROWDED * np.abs(points)]
