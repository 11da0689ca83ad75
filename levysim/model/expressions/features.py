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

from levysim.arrays import Floats, Function
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.tree import Expression, Z, apply

MAX_CROSSINGS = 20_000  # of one argument
_SAMPLES = np.arange(8) / 8  # of each piece
_ZOOM = np.linspace(0, 1, 33)
_ZOOMS = 14  # enough for an extreme, whose bracket shrinks 16 times in each
_CROWDED = 0.05  # landmarks further apart than this share of their position need no help

_NEAR, _FAR = 1e-12, 1e15

_ZERO = np.zeros(1)
_OUTWARDS = np.array([1, 2, *range(4, 65, 4), 128, 256, 512, 745])
_STAGES = np.concatenate([-_OUTWARDS[::-1], [0.0], _OUTWARDS])
_LINEAR = ("add", "subtract", "multiply", "negative")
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


def _watches(node: Expression, is_nested: bool) -> Iterator[_Watch]:
    head, first, last = node.head, node.arguments[0], node.arguments[-1]

    def log_size(expression: Expression) -> Expression:
        return apply("log", apply("absolute", expression))

    if head in _LINEAR:
        return
    if head == "sign":
        yield _Watch(first, _ZERO, "steps")
    elif head == "floor":
        yield _Watch(first, 1.0, "steps")
    elif head in COMPARISONS:
        yield _Watch(apply("subtract", first, last), _ZERO, "steps")
    elif head == "if":  # a comparison has its own watch, and any other condition is 0 at points
        return
    elif head == "absolute":
        yield _Watch(first, _ZERO, "breaks")
    elif head in ("minimum", "maximum"):
        yield _Watch(apply("subtract", first, last), _ZERO, "breaks")
    elif head == "divide" or head in _SINGULAR_AT_ZERO:
        yield _Watch(last, _ZERO, "breaks")
        yield _Watch(log_size(last), _STAGES, "points")
    elif head == "power":
        yield _Watch(first, _ZERO, "breaks")
        yield _Watch(apply("multiply", last, log_size(first)), _STAGES, "points")
    elif head in _ENDS_AT_ONE:
        yield _Watch(first, np.array([-1.0, 1.0]), "breaks")
    elif head in ("sin", "cos", "tan"):
        # A plain wave hides nothing. Only a function of it can.
        yield _Watch(first, np.pi / 2 if is_nested else np.empty(0), "points")
    else:
        yield _Watch(last, _STAGES, "points")


@lru_cache(maxsize=256)
def features(expression: Expression, low: float, high: float) -> Features:
    """Those between `low` and `high`, of an expression in at most one variable."""
    search = _Search(low, high)
    with np.errstate(all="ignore"):
        search.visit(expression, is_nested=False)

    def gathered(*kinds: str) -> Floats:
        points = np.unique(np.concatenate([[], *(p for kind in kinds for p in search.found[kind])]))
        return points[(points > low) & (points < high)]

    return Features(
        gathered("points", "breaks", "steps"),
        gathered("breaks", "steps"),
        gathered("steps"),
        gathered("unresolved"),
    )


def on_side(expression: Expression, sign: float) -> Expression:
    """An expression in z, as one in the radius of that side."""
    return expression.substituted(z=apply("negative", Z)) if sign < 0 else expression


def peaks(expression: Expression) -> Floats:
    """The local maxima, on the whole line, of an expression in x. A plateau gives one."""
    base = np.geomspace(_NEAR, _FAR, 200)
    points = [base, -base, features(expression, -_NEAR, _NEAR).points]
    for sign in (1.0, -1.0):
        on_radii = on_side(expression.substituted(x=Z), sign)
        points.append(sign * features(on_radii, _NEAR / 2, _FAR).points)
    known, function = np.unique(np.concatenate(points)), expression.of("x")
    with np.errstate(all="ignore"):
        turns = np.unique(_extremes(function, np.union1d(known, (known[1:] + known[:-1]) / 2)))
        values = function(np.concatenate([known[:1], turns, known[-1:]]))
    return turns[~(values[1:-1] < np.fmax(values[:-2], values[2:]))]


class _Search:
    def __init__(self, low: float, high: float) -> None:
        self.base = np.linspace(low, high, 33)
        if low > 0:
            octaves = int(np.log2(high) - np.log2(low))
            self.base = np.union1d(self.base, np.geomspace(low, high, 2 * octaves + 2))
        self.found: dict[str, list[Floats]] = {kind: [] for kind in Features._fields}
        self._resolved: dict[tuple[Expression, bool], Floats] = {}

    def visit(self, node: Expression, is_nested: bool) -> Floats:
        """Points between which `node` is resolved. It `is_nested` inside some function."""
        if not node.arguments:
            return self.base
        if (node, is_nested) not in self._resolved:
            nests = is_nested or node.head not in _LINEAR
            if node.head == "divide" and not is_nested:  # linear in its numerator
                below = [self.visit(a, bool(i)) for i, a in enumerate(node.arguments)]
            else:
                below = [self.visit(argument, nests) for argument in node.arguments]
            points = np.unique(np.concatenate(below))
            for watch in _watches(node, is_nested):
                if watch.argument.variables:
                    points = np.union1d(points, self._follow(watch, points))
            self._resolved[node, is_nested] = points
        return self._resolved[node, is_nested]

    def _follow(self, watch: _Watch, points: Floats) -> Floats:
        (variable,) = watch.argument.variables
        argument = watch.argument.of(variable)
        inside = points[:-1, None] + np.diff(points)[:, None] * _SAMPLES
        samples = np.unique(np.append(inside, points[-1]))
        extremes = _extremes(argument, samples)
        crossings = self._crossings(argument, np.union1d(samples, extremes), watch.landmarks)
        needed = crossings
        if watch.kind == "points" and len(crossings):
            gaps = np.diff(crossings, prepend=-np.inf, append=np.inf)
            needed = crossings[np.minimum(gaps[:-1], gaps[1:]) < _CROWDED * np.abs(crossings)]
        self.found[watch.kind].append(needed)
        # An argument can touch a landmark without crossing it, as in sqrt(x^2 + 2 x + 1).
        self.found["points" if watch.kind == "points" else "breaks"].append(extremes)
        return np.append(extremes, crossings)

    def _crossings(self, argument: Function, samples: Floats, landmarks: Floats | float) -> Floats:
        """The first float past each crossing."""

        def passed(x: Floats) -> Floats:
            """How many landmarks lie at or below the argument."""
            values = argument(x)
            if isinstance(landmarks, float):
                return np.floor(values / landmarks)
            return np.where(np.isnan(values), np.nan, np.searchsorted(landmarks, values, "right"))

        stages = passed(samples)
        counts = np.nan_to_num(np.abs(np.diff(stages)), nan=0.0, posinf=0.0)
        affordable = np.cumsum(np.sort(counts)) <= MAX_CROSSINGS
        if not affordable.all():
            skipped = np.argsort(counts, kind="stable")[~affordable]
            self.found["unresolved"].append(samples[skipped + 1])
            counts[skipped] = 0
        piece = np.repeat(np.arange(len(counts)), counts.astype(int))
        if not len(piece):
            return np.empty(0)
        ordinal = np.arange(len(piece)) - np.searchsorted(piece, piece)
        level = np.minimum(stages[piece], stages[piece + 1]) + ordinal
        starts_above = stages[piece] > level
        left, right = samples[piece], samples[piece + 1]
        for _ in range(_ZOOMS - 2):
            grid = _between(left, right)
            is_past = (passed(grid) > level[:, None]) != starts_above[:, None]
            is_past[:, 0], is_past[:, -1] = False, True
            first, rows = is_past.argmax(axis=1), np.arange(len(grid))
            left, right = grid[rows, first - 1], grid[rows, first]
        return np.unique(right)


def _between(left: Floats, right: Floats) -> Floats:
    grid = left[:, None] + (right - left)[:, None] * _ZOOM
    grid[:, -1] = right
    return grid


def _extremes(function: Function, samples: Floats) -> Floats:
    values = function(samples)
    rises = np.diff(values)
    # Where the function is flat to rounding, the turn lies between the moves on either side.
    moves = np.flatnonzero((np.abs(rises) > 1e-13 * np.abs(values[1:])) | np.isinf(rises))
    turns = np.flatnonzero(np.diff(np.sign(rises[moves])))[:MAX_CROSSINGS]
    if not len(turns):
        return np.empty(0)
    left, right = samples[moves[turns]], samples[moves[turns + 1] + 1]
    upwards, rows = np.sign(rises[moves[turns]])[:, None], np.arange(len(turns))
    known = best = samples[moves[turns] + 1]
    for _ in range(_ZOOMS):
        grid = _between(left, right)
        place = np.nan_to_num(upwards * function(grid), nan=-np.inf).argmax(axis=1)
        best = grid[rows, place]
        left, right = grid[rows, np.maximum(place - 1, 0)], grid[rows, np.minimum(place + 1, 32)]
    return np.where(upwards[:, 0] * (function(best) - function(known)) >= 0, best, known)
