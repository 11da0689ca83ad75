"""Probes of the regularity that Theorem 4.1 assumes. They can refute it, and never prove it."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.expressions.features import features
from levysim.model.expressions.tree import Expression, X
from levysim.model.expressions.variables import States
from levysim.model.influence import places_in
from levysim.model.sde import Sde

Range = tuple[float, float]  # the least and the greatest value that paths reach
Ranges = tuple[Range, ...]  # by state

_SLACK = 0.03  # of a measured exponent
# Places are no round numbers, as in `probe`.
_SIZES = (-0.9, -0.11, 0.13, 0.8)  # of jumps: a large and a small one on each side
_SHARES = (0.17, 0.54, 0.89)  # of a range: low, middle and high
_MOST_TIMES = 24  # since each costs a search
_WIDENING = 10  # a range grows at each end by its width over this
_LARGEST = 1e300  # so that the width of a range is a float
_AS_ZERO = 1e-9  # share of a range: a message names a place this near 0 as 0
_AFTER_THE_START = 1e-6  # share of the horizon. At t = 0 itself, c may be singular.

# A Hölder exponent is read from the function's oscillation in a narrow window and in a wide one.
_WINDOW = np.array([[-1], [-0.4], [0.4], [1]])  # its samples, in radii from its centre
_RADIUS_IN_RANGES = 1e-10  # of the narrow one
_LEAST_RADIUS = 1e-13  # of its centre's size, so that it holds some hundreds of floats
_WINDOW_RATIO = 1e3  # of the two radii
_FLAT = 1e-12  # of the function's size: a smaller oscillation may be rounding

# The slope far out is compared on three spans of x, each 100 times as wide as the one before.
_SPAN = np.linspace(-2, 2, 255)
_MIDDLE_SCALE = 1e2
_FAR_SCALE = 1e4
_SLOPE_STEP = 1e-6  # of the paths' reach, on all three
_SLOPE_GROWTH = 3  # the least factor that counts as growth
_ROUNDING = 1e-14  # of a difference, as a share of the largest value


class _Slice(NamedTuple):
    """An expression along one state, which it calls x."""

    name: str  # its key in the config
    state: int
    expression: Expression


def _roughest(expression: Expression, low: float, high: float) -> tuple[float, float]:
    """The least Hölder exponent of a function of one variable, and where it is."""
    if not expression.variables:
        return 1.0, low
    function = expression.of(min(expression.variables))
    # Between its breaks a function is smooth.
    points = np.concatenate([[low, high], features(expression, low, high).breaks])

    def oscillation_and_size(radius: Floats) -> tuple[Floats, Floats]:
        values = function(np.clip(points + radius * _WINDOW, low, high))
        oscillation = np.fmax.reduce(values) - np.fmin.reduce(values)
        return oscillation, np.fmax.reduce(np.abs(values))

    radius = np.maximum(_RADIUS_IN_RANGES * (high - low), _LEAST_RADIUS * np.abs(points))
    in_narrow, size = oscillation_and_size(radius)
    in_wide, _ = oscillation_and_size(_WINDOW_RATIO * radius)

    # With the exponent q, the oscillation grows as radius^q.
    exponents = np.log(in_wide / in_narrow) / np.log(_WINDOW_RATIO)
    exponents = np.where(in_narrow > _FLAT * size, exponents, 1.0)
    exponents = np.where(np.isinf(size), -1.0, exponents)  # a pole
    exponents = np.nan_to_num(exponents, nan=1.0)
    worst = int(np.argmin(exponents))
    return min(float(exponents[worst]), 1.0), float(points[worst])


def _steepens(function: Function, reach: float) -> bool:
    """Whether the slope grows without bound far from 0."""
    step = _SLOPE_STEP * reach

    def largest_rise(scale: float) -> tuple[float, float]:
        """Over one step, on the span of this scale. Also how much of it may be rounding."""
        x = scale * _SPAN
        before = function(x)
        after = function(x + step)
        if np.isinf(after).any():
            return np.inf, 0.0
        rise = np.fmax.reduce(np.abs(after - before), initial=0.0)
        rounding = _ROUNDING * np.fmax.reduce(np.abs(after), initial=0.0)
        return float(rise), float(rounding)

    near, _ = largest_rise(reach)
    far, rounding = largest_rise(_FAR_SCALE * reach)
    if not far > _SLOPE_GROWTH * near + rounding:
        return False
    middle, _ = largest_rise(_MIDDLE_SCALE * reach)
    # It must also outgrow the geometric mean of the two nearer ones.
    return far > _SLOPE_GROWTH * middle**0.5 * near**0.5


def _points_within(sde: Sde, ranges: Ranges) -> list[States]:
    """Each state takes the shares in another order, so that the points lie on no diagonal."""
    lows, highs = np.transpose(ranges)
    points: list[States] = []
    for turn in range(len(_SHARES)):
        shares = np.resize(np.roll(_SHARES, -turn), len(ranges))
        points.append(dict(zip(sde.variables, lows + (highs - lows) * shares, strict=True)))
    return points


def _coefficients(sde: Sde) -> Iterator[tuple[str, Expression]]:
    for coefficient in sde.continuous_coefficients:
        yield coefficient.name, coefficient.expression
    for jump in sde.jump_coefficients:
        in_the_states = jump.state_factor if jump.is_separable else jump.expression
        yield ".".join(sde.key_of(jump)), in_the_states


def _slices(sde: Sde, ranges: Ranges, named: Iterable[tuple[str, Expression]]) -> Iterator[_Slice]:
    """Along each of its states, at several times, sizes and values of the other states."""
    times = sde.probe.telling_times
    stride = 1 + len(times) // _MOST_TIMES
    times = times[::stride]
    points = _points_within(sde, ranges)
    for name, whole in named:
        for state in places_in(whole):
            variable = sde.variables[state]
            lines = dict.fromkeys(sde.probe.along(whole, variable, point) for point in points)
            slices = (line.substituted(t=t, z=z) for line in lines for t in times for z in _SIZES)
            yield from (_Slice(name, state, expression) for expression in dict.fromkeys(slices))


def _widened(sde: Sde, ranges: Ranges) -> Ranges:
    """Paths are seen at a few nodes only, and go a little further between them."""
    widened = []
    for state, (low, high) in zip(sde.states, ranges, strict=True):
        margin = (high - low) / _WIDENING or abs(high) / _WIDENING or 1.0
        least, greatest = state.bounds
        lower = max(low - margin, least, -_LARGEST)
        higher = min(high + margin, greatest, _LARGEST)
        widened.append((lower, higher))
    return tuple(widened)


def _first_rough(sde: Sde, ranges: Ranges, named: Iterable[tuple[str, Expression]]) -> str:
    for name, state, expression in _slices(sde, ranges, named):
        low, high = ranges[state]
        exponent, place = _roughest(expression, low, high)
        if exponent < 1 - _SLACK:
            place = 0.0 if abs(place) < _AS_ZERO * (high - low) else place
            return f"{name} is not Lipschitz near {sde.states[state].name} = {place:.3g}"
    return ""


@lru_cache(maxsize=32)
def _rough_in_a_state(sde: Sde, ranges: Ranges) -> str:
    return _first_rough(sde, ranges, _coefficients(sde))


def steps_in_time(sde: Sde) -> bool:
    """Whether a drift or a diffusion jumps at some time."""
    for coefficient in sde.continuous_coefficients:
        in_time = coefficient.expression.substituted(**sde.probe.beside_the_start)
        if len(features(in_time, 0.0, sde.horizon).steps):
            return True
    return False


def is_lipschitz(sde: Sde, ranges: Ranges) -> bool:
    """Whether the coefficients are, on the states reached."""
    return is_lipschitz_between(sde, _widened(sde, ranges))


def is_lipschitz_between(sde: Sde, ranges: Ranges) -> bool:
    return not _rough_in_a_state(sde, ranges)


@lru_cache(maxsize=32)
def observes_smoothly(sde: Sde, ranges: Ranges) -> bool:
    """Whether the observed expression is Lipschitz, on the states reached."""
    is_a_state = not sde.observed.arguments
    return is_a_state or not _first_rough(sde, _widened(sde, ranges), [("observe", sde.observed)])


@lru_cache(maxsize=32)
def irregularity(sde: Sde, ranges: Ranges, gamma: float) -> str:
    """How Assumption 2 or 5 plainly fails, or ""."""
    ranges = _widened(sde, ranges)
    with np.errstate(all="ignore"):
        if failure := _rough_in_a_state(sde, ranges):
            return f"{failure} (Assumption 2)"
        for name, place, expression in _slices(sde, ranges, _coefficients(sde)):
            state = sde.states[place]
            within_bounds = expression.substituted(x=state.clipped_expression(X))
            if _steepens(within_bounds.of("x"), max(map(abs, ranges[place]))):
                why = f"its slope grows with |{state.name}|"
                return f"{name} is not Lipschitz: {why} (Assumption 2)"
        for point in _points_within(sde, ranges):
            if failure := _rough_in_time(sde, point, gamma):
                return failure
    return ""


def _rough_in_time(sde: Sde, point: States, gamma: float) -> str:
    for coefficient in sde.continuous_coefficients:
        name = coefficient.name
        exponent, place = _roughest(coefficient.expression.substituted(**point), 0.0, sde.horizon)
        if exponent < _SLACK:
            return f"{name} is not continuous at t = {sde.t0 + place:.3g} (Assumption 2)"
        if exponent < gamma - _SLACK:
            return (
                f"{name} is only {exponent:.2g}-Hölder at t = {sde.t0 + place:.3g}, so "
                "Assumption 2 needs that theory.gamma"
            )
    for jump, z in product(sde.jump_coefficients, _SIZES):
        in_time = sde.probe.in_time(jump.expression, point, z)
        exponent, place = _roughest(in_time, _AFTER_THE_START * sde.horizon, sde.horizon)
        if exponent < -_SLACK:
            return f"c is unbounded near t = {sde.t0 + place:.3g}, after the start (Assumption 5)"
    return ""
