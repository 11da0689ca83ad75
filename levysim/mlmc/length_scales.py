"""The narrowest features in state that paths meet, and the grid that resolves them.

A step that is much longer than a barrier in the drift, a dip in the diffusion or a small target
averages over it. All such grids then solve another equation. Their corrections are small and go on
for many levels, so no affordable sample shows the bias. The step must therefore be shorter than the
feature before any pair may measure it.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.derivatives import derivative, gradient
from levysim.expressions.tree import Expression, X, apply, sum_of
from levysim.sde.equation import Sde

# Widths are tried in halvings of the range that paths cover. No grid resolves a narrower one.
_WIDTH_SHARES = 2.0 ** np.arange(-24, 1)
# A peak's height above its surroundings grows fourfold as they widen twofold, and that of a corner
# twofold. Once it grows by less than this, they lie beyond the peak.
_SATURATED = 1.2
_SAMPLES = 65  # even ones, besides the coefficient's own breakpoints
# The bias can peak where a step is about as long as the feature, and corrections are small there.
# So the coarsest grid of the two finest levels must resolve it too, as far as that is cheap.
_SPARE_HALVINGS = 2
_CHEAP_K = 14
_MOST_BREAKPOINTS = 2000  # of each operation: a wave with more has the same peaks throughout


def k_for_coefficients(sde: Sde, variable: str, low: float, high: float, harmless: float) -> float:
    """Return the k from which a step is shorter than the peaks in a state's own coefficients.

    Paths lie between `low` and `high`. Peaks do not count if, all together, they change the
    scale function and the speed measure by less than the share `harmless`.
    """
    ks, harms = _peaks(sde, variable, low, high)
    finest_first = np.argsort(-ks)
    matters = np.cumsum(harms[finest_first]) > harmless
    k = float(ks[finest_first][matters].max(initial=-math.inf))
    return max(k, min(k + _SPARE_HALVINGS, _CHEAP_K), 0.0)


def reach_against_the_drift(sde: Sde, variable: str) -> Floats:
    """Return x0 - b² / a, about the furthest that the noise takes a path against its drift."""
    index = sde.variables.index(variable)
    point = {"t": sde.probe.typical_time, **sde.start}
    variance = sum(term.coefficients[index].on_grid(**point) ** 2 for term in sde.brownian_terms)
    with np.errstate(all="ignore"):
        return np.array([point[variable] - variance / sde.states[index].drift.on_grid(**point)])


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _peaks(sde: Sde, variable: str, low: float, high: float) -> tuple[Floats, Floats]:
    """Return, for each peak or dip, the k that resolves it and the harm of averaging over it.

    A peak of width w changes the log of the scale density, or of the speed density, by some U.
    Averaging keeps the first order in U, and loses about w (e^U - 1 - U) of the range.
    """
    index = sde.variables.index(variable)
    elsewhere: dict[str, float | Expression] = {"t": sde.probe.typical_time, **sde.start}
    elsewhere[variable] = X
    diffusions = (term.coefficients[index] for term in sde.brownian_terms)
    variance = sum_of(*(apply("multiply", b, b) for b in diffusions)).substituted(**elsewhere)
    drift = sde.states[index].drift.substituted(**elsewhere)
    ks = []
    harms = []
    for coefficient in (drift, variance):
        x, width, around = _saturated_extremes(coefficient, low, high)
        peak = coefficient.on_grid(x=x)
        change = np.where(peak * around > 0, np.abs(np.log(peak / around)), np.inf)
        variances = np.max([variance.on_grid(x=x + side * width) for side in (-1, 1)], axis=0)
        speeds = np.min([np.abs(drift.on_grid(x=x + side * width)) for side in (-1, 1)], axis=0)
        if coefficient is drift:
            change = np.minimum(change, 2 * np.abs(peak - around) * width / variances)
        steps = sde.horizon * np.maximum(variances / width**2, speeds / width)
        is_met = np.isfinite(steps) & ~_is_stopped(sde, elsewhere, x)
        ks.append(np.log2(steps[is_met]))
        harm = width / (high - low) * np.nan_to_num(np.expm1(change) - change, nan=np.inf)
        harms.append(harm[is_met])
    return np.concatenate(ks), np.concatenate(harms)


def _is_stopped(sde: Sde, elsewhere: dict[str, float | Expression], x: Floats) -> np.ndarray:
    if sde.stop is None:
        return np.zeros(len(x), bool)
    return sde.stop.substituted(**elsewhere).on_grid(x=x) == 1


def _saturated_extremes(function: Expression, low: float, high: float) -> tuple[Floats, ...]:
    """Return the position, the half-width and the surrounding value of each peak or dip.

    A parabola, a corner and a pole have no width, and are left out.
    """
    if derivative(function, "x").constant is not None:
        return np.empty(0), np.empty(0), np.empty(0)
    widths = (high - low) * _WIDTH_SHARES
    found = breakpoints(function, low, high, _MOST_BREAKPOINTS).points
    near_zero = np.clip([*widths, *-widths], low, high)  # where `breakpoints` relies on sampling
    points = np.unique([*found, *near_zero, *np.linspace(low, high, _SAMPLES)])
    points = np.union1d(points, (points[1:] + points[:-1]) / 2)
    rises = np.diff(function.on_grid(x=points))
    moving = np.flatnonzero(rises)
    turns = np.flatnonzero(rises[moving[1:]] * rises[moving[:-1]] < 0)
    x = (points[moving[turns] + 1] + points[moving[turns + 1]])[:, None] / 2

    around = (function.on_grid(x=x - widths) + function.on_grid(x=x + widths)) / 2
    heights = np.abs(function.on_grid(x=x) - around)
    is_saturated = heights[:, 1:] < _SATURATED * heights[:, :-1]
    is_saturated &= heights[:, :-1] > np.nanmax(heights, axis=1, keepdims=True) * _WIDTH_SHARES[0]
    first = is_saturated.argmax(axis=1)  # 0 for a pole, and where there is none
    rows = np.flatnonzero(first)
    return x[rows, 0], widths[first[rows] - 1], around[rows, first[rows]]


@np.errstate(all="ignore")
def k_for_boundaries(sde: Sde, points: Sequence[tuple[Expression, dict[str, float]]]) -> float:
    """Return the k from which a step is shorter than each boundary's radius of curvature.

    A boundary is a level set of a function g, given with a point on it. The Brownian bridge takes
    it to be flat, which holds while Itô's term (h/2) Σ bᵀ∇²g b is below the noise of g's step.
    """
    steps = [1.0]
    for coordinate, point in points:
        slope_and_bend = np.array(list(_along_each_motion(sde, coordinate, point))).reshape(-1, 2)
        slopes, bends = slope_and_bend.T
        if len(coordinate.variables) > 1:  # along one state, a boundary is a point
            steps.append(sde.horizon * bends.sum() ** 2 / (slopes @ slopes))
    return math.log2(max(filter(math.isfinite, steps)))


def _along_each_motion(
    sde: Sde, function: Expression, point: dict[str, float]
) -> Iterator[tuple[float, float]]:
    """Yield the function's first and second derivative in the direction of each Brownian term."""
    slopes = gradient(function)
    for term in sde.brownian_terms:
        values = (float(b.on_grid(t=0.0, **point)) for b in term.coefficients)
        direction = dict(zip(sde.variables, values, strict=True))
        first = sum(direction[name] * slope.on_grid(**point) for name, slope in slopes.items())
        second = sum(
            direction[name] * direction[other] * derivative(slope, other).on_grid(**point)
            for name, slope in slopes.items()
            for other in slopes
        )
        yield float(first), float(second)
