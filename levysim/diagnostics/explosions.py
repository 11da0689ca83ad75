"""Moment explosions: a random volatility or rate makes a moment infinite, as in Heston's model.

Let a quantity grow like exp(k · Y), where each Y is the logarithm of a price, or a state that its
own coefficients do not read. Let the drift m and the diffusion s of k · Y depend on a factor v with
dv = a dt + b · dB. By the Feynman-Kac formula, E exp(q k · Y) is a multiple of u(T, v), where

    ∂u/∂t = (q m + q² |s|² / 2) u + (a + q s · b) ∂u/∂v + |b|² / 2 ∂²u/∂v².

If |b|² grows like |v|^n, then far out L = log u grows like |v|^g with g = 2 - n, and

    dL/dt = A + B L + C L²,    L(0) = 0,

with A = q m + q² |s|² / 2, B = g (a + q s · b) / v + g (g - 1) |b|² / (2 v²), C = g² |b|² / (2 v²).
The moment is infinite once L is. For a square-root or a Gaussian factor, this Riccati equation
gives the exact time. Jumps are left out, and so is a factor in a feedback loop.

Under a lognormal volatility a moment can be infinite at every T, only through paths so rare that
they add nothing to the lower moments. Such an explosion is called remote.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.tree import States, states_in
from levysim.functionals.quantity import Quantity
from levysim.sde.dependence import feedback_group_of, source_variables
from levysim.sde.equation import Sde

# The values of a factor, nearest first. The furthest at which nothing overflows is taken.
_FAR_FACTORS = np.geomspace(1e1, 1e40, 40)
_LEAST_POWER = 1e-6  # stands for the g of log |v|, where the factor's noise grows like v or faster
_LEAST_GROWTH = 1.5  # of A over a decade of the factor, for it to count as unbounded
_MIDPOINTS = (np.arange(8) + 0.5) / 8  # of [0, 1], for the time average of the explosion rate
# How far a Y is moved to read its exponent k, nearest first, and the moves that read the others'.
_FAR_MOVES = np.geomspace(1.0, 1e3, 10)
_NEAR_MOVE = np.array([0.5])
_EXPONENT_DIGITS = 6  # beyond them, an exponent is only rounding and the quantity's constant terms
_SAME_SLOPE = 0.01  # share by which two slopes of a logarithm may differ, if it is linear

# Standard deviations of the factor's noise. Rarer paths than these have a probability of 1e-9.
_REACH = 6.0
_FORCED_PATH_ACCURACY = 1e-2  # a share: the comparison that it serves is only of exponents


class Explosion(NamedTuple):
    """One way in which a moment becomes infinite before T."""

    is_remote: bool


class _Growth(NamedTuple):
    """The function exp(powers · Y), as one factor v goes to infinity on the side `sign`."""

    sde: Sde
    powers: Mapping[str, float]  # q k, by variable
    is_price: Mapping[str, bool]
    factor: str
    sign: float

    def coefficients(self, t: float, v: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return q m, the sum of its terms' sizes, q s, a and b, at these values of the factor.

        The diffusions q s and b have the shape (Brownian motions, values).
        """
        sde = self.sde
        point = sde.clipped({**_close_to_the_start(sde), self.factor: v})

        def of_state(variable: str) -> tuple[Floats, Floats]:
            index = sde.variables.index(variable)
            parts = [sde.states[index].drift, *(b.coefficients[index] for b in sde.brownian_terms)]
            values = np.array([np.broadcast_to(p.on_grid(t=t, **point), v.shape) for p in parts])
            return values[0], values[1:]

        mean = size = np.zeros_like(v)
        noise = np.zeros((len(sde.brownian_terms), len(v)))
        for variable, power in self.powers.items():
            drift, diffusion = of_state(variable)
            if self.is_price[variable]:
                diffusion = diffusion / point[variable]
                drift = drift / point[variable] - (diffusion**2).sum(axis=0) / 2
            mean = mean + power * drift
            noise = noise + power * diffusion
            size = size + abs(power * drift)
        return mean, size, noise, *of_state(self.factor)


def explosions(sde: Sde, quantity: Quantity, order: float) -> Iterator[Explosion]:
    """Yield the explosions of E |quantity|^order, for an equation restricted to that quantity."""
    # A path functional of the factor, as a discount, may cancel what the factor does to a price.
    read = set().union(*(states_in(functional.of) for functional in quantity.functionals))
    without_feedback = [name for name in sde.variables if len(feedback_group_of(sde, name)) == 1]
    if len(without_feedback) < 2 or not sde.has_diffusion:
        return
    is_price = _coordinates(sde, without_feedback)
    end = quantity.last_time(sde.horizon)
    for exponents in _directions_of_growth(sde, quantity, is_price):
        factors = (
            set(without_feedback).intersection(source_variables(sde, exponents))
            - read
            - set(exponents)
        )
        powers = {name: order * exponent for name, exponent in exponents.items()}
        for factor, sign in product(sorted(factors), (1.0, -1.0)):
            if not _can_go_far(sde, factor, sign):
                continue
            growth = _Growth(sde, powers, is_price, factor, sign)
            rates = [1 / _explosion_time(*_riccati(growth, t)) for t in end * _MIDPOINTS]
            if np.mean(rates) * end >= 1:
                yield Explosion(_is_remote(growth, end))


def _is_remote(growth: _Growth, end: float) -> bool:
    """Return whether paths that are `_REACH` standard deviations out are too rare to count.

    The factor's Brownian motion is given the constant speed that takes it so far by the end. The
    logarithm of the moment on that path is compared with the one at the speed 0.
    """
    from scipy.integrate import solve_ivp  # it is slow to import, and seldom needed

    speeds = growth.sign * np.array([0.0, _REACH]) / math.sqrt(end)

    def slopes(t: float, v_and_logs: Floats) -> Floats:
        mean, _, noise, a, b = growth.coefficients(t, v_and_logs[:2])
        volatility = np.linalg.norm(b, axis=0)
        shared = np.nan_to_num((noise * b).sum(axis=0) / volatility)
        gain = mean + shared * speeds + ((noise**2).sum(axis=0) - shared**2) / 2
        return np.concatenate([a + volatility * speeds, gain])

    v = _close_to_the_start(growth.sde)[growth.factor]
    solved = solve_ivp(slopes, (0, end), [v, v, 0, 0], rtol=_FORCED_PATH_ACCURACY)
    typical, forced = solved.y[2:, -1]
    return bool(solved.success and forced - typical < _REACH**2 / 2)


def _can_go_far(sde: Sde, factor: str, sign: float) -> bool:
    """Return whether its noise vanishes nowhere on the way. A square-root factor never passes 0."""
    start = _close_to_the_start(sde)
    way = Interval(*sorted((start.pop(factor), sign * _FAR_FACTORS[-1])))
    index = sde.variables.index(factor)
    for motion in sde.brownian_terms:
        diffusion = motion.coefficients[index].substituted(t=sde.probe.typical_time, **start)
        low, high = range_of(diffusion, {factor: way})
        if low > 0 or high < 0:
            return True
    return False


def _coordinates(sde: Sde, variables: list[str]) -> dict[str, bool]:
    """Return, for each state that gives a Y, whether Y is the logarithm of that state."""
    found = {}
    for variable in variables:
        index = sde.variables.index(variable)
        parts = [part.expression for part in sde.continuous_coefficients if part.state == index]
        if not any(variable in part.variables for part in parts):
            found[variable] = False
        elif sde.start[variable] > 0:
            values = sde.start[variable] * _FAR_FACTORS ** np.array([[-1], [1]])
            point = {**_close_to_the_start(sde), variable: values}
            shares = (part.on_grid(t=sde.probe.typical_time, **point) / values for part in parts)
            if all(np.allclose(share, share.flat[0], atol=0) for share in shares):
                found[variable] = True
    return found


def _close_to_the_start(sde: Sde) -> dict[str, float]:
    """Return a point near x0, since at x0 itself a coefficient or a quantity often vanishes."""
    by_index = enumerate(sde.variables)
    return {variable: sde.probe.close_to_the_start(index)[0] for index, variable in by_index}


def _directions_of_growth(
    sde: Sde, quantity: Quantity, is_price: Mapping[str, bool]
) -> Iterator[dict[str, float]]:
    """Yield the k of each direction in which one Y makes the quantity grow exponentially."""
    start = _close_to_the_start(sde)

    def moved(point: States, variable: str, move: Floats) -> States:
        value = point[variable]
        return {**point, variable: value * np.exp(move) if is_price[variable] else value + move}

    def exponent(point: States, variable: str, moves: Floats) -> tuple[float, float]:
        """Return k and the largest move at which floats show it, or zeros for other growth."""
        path = sde.clipped(moved(point, variable, np.outer([1, 2, 3], moves)))
        logs = np.log(np.abs(quantity.if_it_stayed_at(path, start)))
        first, second = np.diff(logs, axis=0) / moves
        for index in np.flatnonzero(np.isfinite(first + second))[-1:]:
            if math.isclose(first[index], second[index], rel_tol=_SAME_SLOPE):
                return round(second[index], _EXPONENT_DIGITS), moves[index]
        return 0.0, 0.0

    for leading, sign in product(is_price, (1.0, -1.0)):
        slope, move = exponent(start, leading, sign * _FAR_MOVES)
        if sign * slope > 0:
            far = moved(start, leading, np.array(move))
            exponents = {name: exponent(far, name, _NEAR_MOVE)[0] for name in is_price}
            yield {name: k for name, k in (exponents | {leading: slope}).items() if k}


def _riccati(growth: _Growth, t: float) -> tuple[float, float, float]:
    """Return A, B and C for large |v|. They are 0 if A stays bounded."""
    v = growth.sign * _FAR_FACTORS
    mean, size, noise, a, b = growth.coefficients(t, v)
    constant = mean + (noise**2).sum(axis=0) / 2  # its terms cancel for a martingale
    variance_rate = (b**2).sum(axis=0) / v**2
    reversion = (a + (noise * b).sum(axis=0)) / v
    low, high = growth.sde.states[growth.sde.variables.index(growth.factor)].bounds
    is_finite = np.isfinite(constant * variance_rate + reversion**2) & (low <= v) & (v <= high)
    for far in np.flatnonzero(is_finite[1:] & is_finite[:-1])[-1:] + 1:
        is_unbounded = constant[far] > _LEAST_GROWTH * constant[far - 1] > 0
        if is_unbounded and constant[far] > 10.0**-_EXPONENT_DIGITS * size[far]:
            g = max(np.log10(variance_rate[far - 1] / variance_rate[far]), _LEAST_POWER)
            linear = g * reversion[far] + g * (g - 1) * variance_rate[far] / 2
            return constant[far], linear, g**2 * variance_rate[far] / 2
    return 0.0, 0.0, 0.0


def _explosion_time(constant: float, linear: float, quadratic: float) -> float:
    """Return ∫ dL / (constant + linear L + quadratic L²) over L > 0."""
    if not constant * quadratic > 0:
        return math.inf
    scale = math.sqrt(constant * quadratic)
    cosine = linear / (2 * scale)
    if cosine <= -1:
        return math.inf  # L comes to rest at a root
    angle = np.arccos(complex(cosine))  # imaginary if both roots are negative
    return 1 / (scale * np.sinc(angle / np.pi).real)
