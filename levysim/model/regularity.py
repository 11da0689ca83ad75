"""Probes of the regularity that Theorem 4.1 assumes. They can refute it, and never prove it."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.expressions.features import features
from levysim.model.expressions.tree import Expression
from levysim.model.sde import Sde

States = tuple[float, float]  # the least and the greatest that paths reach
_SLACK = 0.03  # of a measured exponent
_SIZES = (-0.9, -0.11, 0.13, 0.8)
_MOST_TIMES = 24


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


def _in_the_state(sde: Sde) -> Iterator[tuple[str, Expression]]:
    """Each coefficient as a function of x alone, at several times and sizes."""
    times = sde.telling_times[:: 1 + len(sde.telling_times) // _MOST_TIMES]
    for name, own in {"drift": sde.drift, "diffusion": sde.diffusion, "jump": sde.jump}.items():
        if name == "jump" and sde.factors:
            own = sde.state_factor
        if "x" in own.variables:
            slices = {own.substituted(t=t, z=z): None for t in times for z in _SIZES}
            yield from ((name, expression) for expression in slices)


def _widened(states: States) -> States:
    """Paths are seen at a few nodes only, and go a little further between them."""
    low, high = states
    margin = (high - low) / 10 or abs(high) / 10 or 1.0
    return max(low - margin, -1e300), min(high + margin, 1e300)


@lru_cache(maxsize=32)
def _rough_in_the_state(sde: Sde, states: States) -> str:
    low, high = states
    for name, expression in _in_the_state(sde):
        exponent, place = _roughest(expression, low, high)
        if exponent < 1 - _SLACK:
            place = 0.0 if abs(place) < 1e-9 * (high - low) else place
            return f"sde.{name} is not Lipschitz near x = {place:.3g}"
    return ""


def steps_in_time(sde: Sde) -> bool:
    """Whether the drift or the diffusion jumps at some time."""
    at_one_state = (own.substituted(x=sde.probe_states[1]) for own in (sde.drift, sde.diffusion))
    return any(len(features(own, 0.0, sde.horizon).steps) for own in at_one_state)


def is_lipschitz(sde: Sde, states: States) -> bool:
    """On the states reached."""
    return is_lipschitz_between(sde, _widened(states))


def is_lipschitz_between(sde: Sde, states: States) -> bool:
    return not _rough_in_the_state(sde, states)


@lru_cache(maxsize=32)
def irregularity(sde: Sde, states: States, gamma: float) -> str:
    """How Assumption 2 or 5 plainly fails, or ""."""
    low, high = _widened(states)
    with np.errstate(all="ignore"):
        if failure := _rough_in_the_state(sde, (low, high)):
            return f"{failure} (Assumption 2)"
        for name, expression in _in_the_state(sde):
            if _steepens(expression.of("x"), max(abs(low), abs(high))):
                return f"sde.{name} is not Lipschitz: its slope grows with |x| (Assumption 2)"
        for x in low + (high - low) * np.array([0.17, 0.54, 0.89]):
            if failure := _rough_in_time(sde, x, gamma):
                return failure
    return ""


def _rough_in_time(sde: Sde, x: float, gamma: float) -> str:
    for name, own in {"drift": sde.drift, "diffusion": sde.diffusion}.items():
        exponent, place = _roughest(own.substituted(x=x), 0.0, sde.horizon)
        if exponent < _SLACK:
            return f"sde.{name} is not continuous at t = {sde.t0 + place:.3g} (Assumption 2)"
        if exponent < gamma - _SLACK:
            return (
                f"sde.{name} is only {exponent:.2g}-Hölder at t = {sde.t0 + place:.3g}, so "
                "Assumption 2 needs that theory.gamma"
            )
    for z in _SIZES:
        exponent, place = _roughest(sde.jump.substituted(x=x, z=z), 1e-6 * sde.horizon, sde.horizon)
        if exponent < -_SLACK:
            return f"c is unbounded near t = {sde.t0 + place:.3g}, after the start (Assumption 5)"
    return ""
