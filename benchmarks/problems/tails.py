"""Events with chances from 1e-7 to 1e-3: ruin, a far barrier, and the tail of X(T)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

from problems.draws import Draw, typed
from problems.laws import Answer, Question

_CHANCES = (1e-7, 1e-3)
# Of the value, as the deviation that sets the tolerance, which is then a percentage of 0.8 or more.
# The true deviation would allow an error of many times the value.
_DEVIATION = 4
_LOOSEST = 0.05  # of the value, which also keeps `simulate` from being asked
_MOST_JUMPS = 200  # in Merton's series


def _rare(quantity: str, value: float) -> Answer:
    return Answer(quantity, value, _DEVIATION * value, loosest=_LOOSEST * value)


def ruin(draw: Draw) -> Question:
    """Cramér and Lundberg's model with exponential claims, over a T that stands for all time."""
    rate, claim, loading = draw.decades(0.3, 10), draw.decades(0.1, 10), draw.decades(0.2, 1.5)
    premium = typed(rate * claim * (1 + loading))
    at_no_capital = rate * claim / premium
    adjustment = (1 - at_no_capital) / claim
    capital = typed(math.log(at_no_capital / draw.decades(*_CHANCES)) / adjustment)
    chance = at_no_capital * math.exp(-adjustment * capital)
    # Given ruin, the capital falls at this speed. Its time is near normal, and T is far beyond.
    speed = premium * (1 / at_no_capital - 1)
    horizon = typed(8 * capital / speed)
    sde = {"drift": premium, "jump": "-z", "compensate": "none", "x0": capital, "T": horizon}
    quantity, value, stops = draw.one_of(
        [
            ("inf(x) < 0", chance, False),
            ("first(x < 0) <= T", chance, False),
            ("t < T", chance, True),
            ("max(-x, 0)", chance * claim, True),  # the deficit is a claim's excess
        ]
    )
    model = {
        "sde": sde | ({"stop": "x < 0"} if stops else {}),
        "measure": {"type": "exponential", "rate": rate, "mean": claim},
    }
    return model, _rare(quantity, value)


def barrier(draw: Draw) -> Question:
    """A Brownian motion with drift, or its exponential, reaches a far level by T."""
    horizon, sign, start = draw.horizon(), draw.sign(), draw.scale()
    deviation = draw.decades(0.05, 0.5)
    noise, shift = typed(deviation / math.sqrt(horizon)), draw.between(-2, 1) * deviation
    is_geometric = draw.chance(0.5)
    correction = noise**2 / 2 if is_geometric else 0.0
    drift = typed(sign * shift / horizon + correction)
    deviation, shift = noise * math.sqrt(horizon), sign * (drift - correction) * horizon

    def chance(distance: float) -> float:
        mirrored = stats.norm.logsf(distance + shift, scale=deviation)
        mirrored += 2 * shift * distance / deviation**2
        return stats.norm.sf(distance - shift, scale=deviation) + math.exp(mirrored)

    move = sign * _where(chance, draw.decades(*_CHANCES), deviation)
    if is_geometric:
        level = typed(start * math.exp(move), 5)
        sde = {"x0": start, "drift": f"{drift} * x", "diffusion": f"{noise} * x"}
        distance = abs(math.log(level / start))
    else:
        level = typed(move, 5)
        sde = {"x0": 0, "drift": drift, "diffusion": noise}
        distance = abs(level)
    extreme, beyond = ("sup", ">") if sign > 0 else ("inf", "<")
    quantity = draw.one_of([f"{extreme}(x) {beyond} {level}", f"first(x {beyond} {level}) <= T"])
    return {"sde": sde | {"T": horizon}}, _rare(quantity, chance(distance))


def tail(draw: Draw) -> Question:
    """A digital or an option far out, on a Lévy process or its exponential."""
    horizon = draw.decades(0.1, 10)
    sde, measure, survival, signs = draw.one_of([_merton, _nig, _gamma, _count])(draw, horizon)
    sign = draw.one_of(signs)
    is_geometric = "x0" in sde
    distance = _where(lambda move: survival(sign, move), draw.decades(*_CHANCES), 0.1)
    if measure["type"] == "poisson":
        distance = math.floor(distance) + 0.5
    strike = typed(100 * math.exp(sign * distance) if is_geometric else sign * distance, 5)
    distance = abs(math.log(strike / 100) if is_geometric else strike)
    model = {"sde": sde | {"T": horizon}, "measure": measure}
    if draw.chance(0.5) or measure["type"] == "poisson":
        return model, _rare(f"x {'>' if sign > 0 else '<'} {strike}", survival(sign, distance))

    def paid_beyond(move: float) -> float:
        return survival(sign, move) * (100 * math.exp(sign * move) if is_geometric else 1)

    far = _where(lambda move: survival(sign, move), 1e-9 * survival(sign, distance), 0.1)
    value = quad(paid_beyond, distance, far, epsabs=0, epsrel=1e-6)[0]
    return model, _rare(f"max(x - {strike}, 0)" if sign > 0 else f"max({strike} - x, 0)", value)


# The equation, its measure, P(sign × the move of x or of log x > a distance), and the signs to ask.
_Model = tuple[dict[str, Any], dict[str, Any], Callable[[int, float], float], list[int]]
_GEOMETRIC = {"x0": 100, "jump": "x * (exp(z) - 1)"}


def _merton(draw: Draw, horizon: float) -> _Model:
    noise = typed(draw.decades(0.05, 0.4) / math.sqrt(horizon))
    rate = typed(draw.decades(0.1, 5) / horizon)
    mean, sd = draw.between(-0.15, 0.05), draw.decades(0.03, 0.2)
    counts = np.arange(_MOST_JUMPS)
    centres = counts * mean - horizon * (noise**2 / 2 + rate * math.expm1(mean + sd**2 / 2))
    deviations = np.sqrt(noise**2 * horizon + counts * sd**2)
    weights = stats.poisson.pmf(counts, rate * horizon)

    def survival(sign: int, move: float) -> float:
        return float(weights @ stats.norm.sf(move, sign * centres, deviations))

    measure = {"type": "normal", "rate": rate, "mean": mean, "sd": sd}
    return _GEOMETRIC | {"diffusion": f"{noise} * x"}, measure, survival, [-1, 1]


def _nig(draw: Draw, horizon: float) -> _Model:
    alpha, delta = draw.decades(10, 40), typed(draw.decades(0.2, 2) / horizon)
    beta = typed(alpha * draw.between(-0.4, 0.2))
    scale = delta * horizon
    growth = scale * (math.sqrt(alpha**2 - beta**2) - math.sqrt(alpha**2 - (beta + 1) ** 2))
    law = stats.norminvgauss(alpha * scale, beta * scale, loc=-growth, scale=scale)

    def survival(sign: int, move: float) -> float:
        points, weights = np.polynomial.legendre.leggauss(200)
        reach = 60 / (alpha - sign * beta) + 10 * math.sqrt(scale / alpha)
        return float(weights @ law.pdf(sign * (move + reach * (points + 1) / 2))) * reach / 2

    measure = {"type": "nig", "alpha": alpha, "beta": beta, "delta": delta}
    return _GEOMETRIC, measure, survival, [-1, 1]


def _gamma(draw: Draw, horizon: float) -> _Model:
    c, decay = typed(draw.decades(3, 50) / horizon), draw.decades(0.3, 30)
    law = stats.gamma(c * horizon, scale=1 / decay)
    measure = {"type": "tempered-stable", "alpha": 0, "c": {"plus": c, "minus": 0}, "lambda": decay}
    return {"jump": "z", "compensate": "none"}, measure, lambda _, move: law.sf(move), [1]


def _count(draw: Draw, horizon: float) -> _Model:
    rate = typed(draw.decades(0.3, 100) / horizon)
    law = stats.poisson(rate * horizon)
    measure = {"type": "poisson", "rate": rate}
    return {"jump": "z", "compensate": "none"}, measure, lambda _, move: law.sf(move), [1]


def _where(survival: Callable[[float], float], chance: float, scale: float) -> float:
    """The distance at which a survival function has fallen to this chance."""
    while survival(scale) > chance:
        scale *= 2
    return brentq(lambda distance: survival(distance) - chance, 0, scale)
