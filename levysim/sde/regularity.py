"""Numerical checks that the coefficients are Lipschitz in x and Hölder in t.

Each coefficient is examined along one variable at a time, over the states that paths reach. The
checks can refute Assumptions 2 and 5 of the paper, and can never prove them.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.derivatives import derivative
from levysim.expressions.tree import Expression, States, X
from levysim.sde.dependence import indices_in
from levysim.sde.equation import Sde
from levysim.sde.probe import SIZES

Range = tuple[float, float]  # the least and the greatest value that paths reach
Ranges = tuple[Range, ...]  # by state

_SLACK = 0.03  # of a measured exponent
_SHARES = (0.17, 0.54, 0.89)  # of a range: low, middle and high, and no round numbers
_MOST_TIMES = 24  # since each costs a search for breakpoints
_WIDENING = 10  # a range grows at each end by its width over this
_LARGEST = 1e300  # so that the width of a range is a float
_AS_ZERO = 1e-9  # share of a range: a message names a point this near 0 as 0
_AFTER_THE_START = 1e-6  # share of the horizon. At t = 0 itself, c may be singular.

# A Hölder exponent is read from the function's oscillation in a narrow window and in a wide one.
_WINDOW = np.array([[-1], [-0.4], [0.4], [1]])  # its samples, in radii from its centre
_RADIUS_IN_RANGES = 1e-10  # of the narrow one
_LEAST_RADIUS = 1e-13  # of its centre's size, so that it holds some hundreds of floats
_WINDOW_RATIO = 1e3  # of the two radii
_FLAT = 1e-12  # of the function's size: a smaller oscillation may be rounding

# The derivative is compared on three spans of x, in units of the paths' reach. They leave out
# x = 0, where that of sqrt(x) is infinite on all three.
_SPANS = np.outer([1, 1e2, 1e4], np.linspace(-2, 2, 256))
_SLOPE_GROWTH = 3  # the least factor that counts as growth


class _Slice(NamedTuple):
    """An expression as a function of one state, which it calls x."""

    name: str  # its key in the config
    state: int
    expression: Expression


def is_lipschitz(sde: Sde, ranges: Ranges) -> bool:
    """Return whether the coefficients are Lipschitz in x, on these ranges and a little beyond."""
    return is_lipschitz_between(sde, _widened(sde, ranges))


def is_lipschitz_between(sde: Sde, ranges: Ranges) -> bool:
    """Return whether the coefficients are Lipschitz in x, on exactly these ranges."""
    return not _rough_in_a_state(sde, ranges)


@lru_cache(maxsize=32)
def observes_smoothly(sde: Sde, ranges: Ranges) -> bool:
    """Return whether the observed expression is Lipschitz, on these ranges and a little beyond."""
    is_a_state = not sde.observed.arguments
    return is_a_state or not _first_rough(sde, _widened(sde, ranges), [("observe", sde.observed)])


def is_discontinuous_in_time(sde: Sde) -> bool:
    """Return whether a drift or a diffusion is discontinuous in t."""
    for coefficient in sde.continuous_coefficients:
        in_time = sde.probe.in_time(coefficient.expression, sde.probe.beside_the_start)
        if len(breakpoints(in_time, 0.0, sde.horizon).steps):
            return True
    return False


@lru_cache(maxsize=32)
def unmet_regularity(sde: Sde, ranges: Ranges, gamma: float) -> str:
    """Return how Assumption 2 or 5 plainly fails for the Hölder exponent γ, or ""."""
    ranges = _widened(sde, ranges)
    if failure := _rough_in_a_state(sde, ranges):
        return f"{failure} (Assumption 2)"
    for name, index, expression in _slices(sde, ranges, _coefficients(sde)):
        state = sde.states[index]
        within_bounds = expression.substituted(x=state.clipped_expression(X))
        if _has_unbounded_slope(within_bounds, reach=max(map(abs, ranges[index]))):
            return f"{name} is not Lipschitz: its slope grows with |{state.name}| (Assumption 2)"
    for point in _points_within(sde, ranges):
        if failure := _rough_in_time(sde, point, gamma):
            return failure
    return ""


@lru_cache(maxsize=32)
def _rough_in_a_state(sde: Sde, ranges: Ranges) -> str:
    return _first_rough(sde, ranges, _coefficients(sde))


def _first_rough(sde: Sde, ranges: Ranges, named: Iterable[tuple[str, Expression]]) -> str:
    """Return where the first of these expressions is not locally Lipschitz in a state, or ""."""
    for name, state, expression in _slices(sde, ranges, named):
        low, high = ranges[state]
        exponent, x = _least_holder_exponent(expression, low, high)
        if exponent < 1 - _SLACK:
            x = 0.0 if abs(x) < _AS_ZERO * (high - low) else x
            return f"{name} is not Lipschitz near {sde.states[state].name} = {x:.3g}"
    return ""


def _rough_in_time(sde: Sde, point: States, gamma: float) -> str:
    """Return where a or b is not γ-Hölder in t, or where c is unbounded after t = 0, or ""."""
    for coefficient in sde.continuous_coefficients:
        in_time = sde.probe.in_time(coefficient.expression, point)
        exponent, t = _least_holder_exponent(in_time, 0.0, sde.horizon)
        if exponent < _SLACK:
            return f"{coefficient.name} is not continuous at t = {sde.t0 + t:.3g} (Assumption 2)"
        if exponent < gamma - _SLACK:
            return (
                f"{coefficient.name} is only {exponent:.2g}-Hölder at t = {sde.t0 + t:.3g}, so "
                "Assumption 2 needs that theory.gamma"
            )
    for jump in sde.jump_coefficients:
        for z in SIZES:
            in_time = sde.probe.in_time(jump.expression, point, z)
            exponent, t = _least_holder_exponent(
                in_time, _AFTER_THE_START * sde.horizon, sde.horizon
            )
            if exponent < -_SLACK:
                return f"c is unbounded near t = {sde.t0 + t:.3g}, after the start (Assumption 5)"
    return ""


@np.errstate(all="ignore")
def _least_holder_exponent(expression: Expression, low: float, high: float) -> tuple[float, float]:
    """Return the least Hölder exponent of a function of one variable, and the point that has it.

    With the exponent q, the oscillation in a window of radius r grows like r^q. The exponent is at
    most 1. It is 0 at a discontinuity, and negative at a pole.
    """
    if not expression.variables:
        return 1.0, low
    function = expression.of(min(expression.variables))
    # Between its breakpoints a function is smooth.
    points = np.concatenate([[low, high], breakpoints(expression, low, high).breaks])

    def oscillation_and_size(radius: Floats) -> tuple[Floats, Floats]:
        values = function(np.clip(points + radius * _WINDOW, low, high))
        oscillation = np.fmax.reduce(values) - np.fmin.reduce(values)
        return oscillation, np.fmax.reduce(np.abs(values))

    radius = np.maximum(_RADIUS_IN_RANGES * (high - low), _LEAST_RADIUS * np.abs(points))
    in_narrow, size = oscillation_and_size(radius)
    in_wide, _ = oscillation_and_size(_WINDOW_RATIO * radius)

    exponents = np.log(in_wide / in_narrow) / np.log(_WINDOW_RATIO)
    exponents = np.where(in_narrow > _FLAT * size, exponents, 1.0)
    exponents = np.where(np.isinf(size), -1.0, exponents)
    exponents = np.nan_to_num(exponents, nan=1.0)
    worst = int(np.argmin(exponents))
    return min(float(exponents[worst]), 1.0), float(points[worst])


@np.errstate(all="ignore")
def _has_unbounded_slope(f: Expression, reach: float) -> bool:
    """Return whether |f'(x)| keeps growing as x goes far beyond ±reach."""
    slopes = np.abs(derivative(f, "x").on_grid(x=reach * _SPANS))
    near, middle, far = np.fmax.reduce(slopes, axis=1, initial=0.0)
    return bool(far > _SLOPE_GROWTH * max(near, np.sqrt(near) * np.sqrt(middle)))


def _coefficients(sde: Sde) -> Iterator[tuple[str, Expression]]:
    """Yield a, b and c by their keys. Of a c = g(t) f(x) k(z), only f matters here."""
    for coefficient in sde.continuous_coefficients:
        yield coefficient.name, coefficient.expression
    for jump in sde.jump_coefficients:
        in_the_states = jump.state_factor if jump.is_separable else jump.expression
        yield ".".join(sde.key_of(jump)), in_the_states


def _slices(sde: Sde, ranges: Ranges, named: Iterable[tuple[str, Expression]]) -> Iterator[_Slice]:
    """Yield each expression along each of its states, at several times, sizes and other states."""
    times = sde.probe.representative_times
    stride = 1 + len(times) // _MOST_TIMES
    times = times[::stride]
    points = _points_within(sde, ranges)
    for name, whole in named:
        for state in indices_in(whole):
            along = {sde.variables[state]: X}
            lines = dict.fromkeys(whole.substituted(**{**point, **along}) for point in points)
            slices = (line.substituted(t=t, z=z) for line in lines for t in times for z in SIZES)
            yield from (_Slice(name, state, expression) for expression in dict.fromkeys(slices))


def _points_within(sde: Sde, ranges: Ranges) -> list[States]:
    """Return a few points. Each state takes the shares in another order, to avoid the diagonal."""
    lows, highs = np.transpose(ranges)
    points: list[States] = []
    for turn in range(len(_SHARES)):
        shares = np.resize(np.roll(_SHARES, -turn), len(ranges))
        points.append(dict(zip(sde.variables, lows + (highs - lows) * shares, strict=True)))
    return points


def _widened(sde: Sde, ranges: Ranges) -> Ranges:
    """Return wider ranges, since paths are seen at a few nodes only and go further between them."""
    widened = []
    for state, (low, high) in zip(sde.states, ranges, strict=True):
        margin = (high - low) / _WIDENING or abs(high) / _WIDENING or 1.0
        least, greatest = state.bounds
        lower = max(low - margin, least, -_LARGEST)
        higher = min(high + margin, greatest, _LARGEST)
        widened.append((lower, higher))
    return tuple(widened)
