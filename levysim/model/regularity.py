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
_SIZES = (-0.9, -0.11, 0.13, 0.8)
_MOST_TIMES = 24
_SHARES = (0.17, 0.54, 0.89)  # of a range: low, middle and high, and no round numbers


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
    points = np.concatenate([[low, high], features(expression, low, high).breaks])
    near = np.maximum(1e-10 * (high - low), 1e-13 * np.abs(points))

    def swing(reach: Floats) -> tuple[Floats, Floats]:
        around = np.clip(points + reach * np.array([[-1], [-0.4], [0.4], [1]]), low, high)
        values = function(around)
        return np.fmax.reduce(values) - np.fmin.reduce(values), np.fmax.reduce(np.abs(values))

    (small, size), (large, _) = swing(near), swing(1e3 * near)
    exponents = np.where(np.isinf(size), -1.0, np.log(large / small) / np.log(1e3))
    exponents = np.where((small > 1e-12 * size) | np.isinf(size), exponents, 1.0)
    worst = int(np.argmin(np.nan_to_num(exponents, nan=1.0)))
    return min(float(np.nan_to_num(exponents[worst], nan=1.0)), 1.0), float(points[worst])


def _steepens(function: Function, reach: float) -> bool:
    """Whether the slope grows without bound far from 0."""

    def steepest(distance: float) -> tuple[float, float]:
        x, step = distance * np.linspace(-2, 2, 255), 1e-6 * reach
        before, after = function(x), function(x + step)
        if np.isinf(after).any():
            return np.inf, 0.0
        noise = 1e-14 * np.fmax.reduce(np.abs(after), initial=0.0)
        return float(np.fmax.reduce(np.abs(after - before), initial=0.0)), float(noise)

    (near, _), (far, noise) = steepest(reach), steepest(1e4 * reach)
    return far > 3 * near + noise and far > 3 * steepest(1e2 * reach)[0] ** 0.5 * near**0.5


def _points_within(sde: Sde, ranges: Ranges) -> list[States]:
    """Each state takes the shares in another order, so that the points lie on no diagonal."""
    points: list[States] = []
    for turn in range(len(_SHARES)):
        shares = np.resize(np.roll(_SHARES, -turn), len(ranges))
        lows, highs = np.transpose(ranges)
        points.append(dict(zip(sde.variables, lows + (highs - lows) * shares, strict=True)))
    return points


def _coefficients(sde: Sde) -> Iterator[tuple[str, Expression]]:
    for coefficient in sde.continuous_coefficients:
        yield coefficient.name, coefficient.expression
    for jump in sde.jump_coefficients:
        yield (
            ".".join(sde.key_of(jump)),
            jump.state_factor if jump.is_separable else jump.expression,
        )


def _slices(sde: Sde, ranges: Ranges, named: Iterable[tuple[str, Expression]]) -> Iterator[_Slice]:
    """Along each of its states, at several times, sizes and values of the other states."""
    times = sde.probe.telling_times
    times = times[:: 1 + len(times) // _MOST_TIMES]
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
        margin = (high - low) / 10 or abs(high) / 10 or 1.0
        least, greatest = state.bounds
        widened.append((max(low - margin, least, -1e300), min(high + margin, greatest, 1e300)))
    return tuple(widened)


def _first_rough(sde: Sde, ranges: Ranges, named: Iterable[tuple[str, Expression]]) -> str:
    for name, state, expression in _slices(sde, ranges, named):
        low, high = ranges[state]
        exponent, place = _roughest(expression, low, high)
        if exponent < 1 - _SLACK:
            place = 0.0 if abs(place) < 1e-9 * (high - low) else place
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
        exponent, place = _roughest(in_time, 1e-6 * sde.horizon, sde.horizon)
        if exponent < -_SLACK:
            return f"c is unbounded near t = {sde.t0 + place:.3g}, after the start (Assumption 5)"
    return ""
