"""Jumps that send a state to one point, wherever it was."""

import math

import numpy as np
from scipy import special, stats

from problems import laws
from problems.draws import Draw, typed
from problems.laws import RELAXATIONS, Question, Settled, event

_AGES = 256  # nodes of the Gauss rule over the square root of the time since the last reset
_EDGES = 2**12
_REACH = 7  # deviations, beyond which a normal law has no mass that counts
_WORK = 4  # jumps and the steps between them


def reset(draw: Draw) -> Question:
    return draw.one_of([_default, _restart])(draw)


def _default(draw: Draw) -> Question:
    """A share's price falls to 0 at an exponential time, and is lognormal until then."""
    x0, horizon = draw.decades(1, 200), draw.decades(0.5, 10)
    growth, volatility = draw.between(-0.05, 0.1), typed(draw.between(0.1, 0.6) / horizon**0.5)
    rate = typed(draw.decades(0.03, 2) / horizon)
    sde = {"drift": f"{growth} * x", "diffusion": f"{volatility} * x", "jump": "-x", "x0": x0}
    sde |= {"compensate": "none", "T": horizon}
    model = {"sde": sde, "measure": {"type": "poisson", "rate": rate}}
    lifetime = stats.expon(scale=1 / rate)
    if draw.chance(0.6):
        sde["stop"] = "x <= 0"
        life = laws.capped_time("t", lifetime.cdf, horizon)._replace(quantity="t")
        return model, draw.one_of([event("t < T", lifetime.cdf(horizon)), life])
    returns = laws.normal((growth - volatility**2 / 2) * horizon, volatility**2 * horizon)
    prices = laws.Law(
        np.append(0.0, x0 * np.exp(returns.points)),
        np.append(lifetime.cdf(horizon), lifetime.sf(horizon) * returns.masses),
    )
    answers = [event("x <= 0", lifetime.cdf(horizon)), laws.kinked(draw, prices, "x")]
    return model, draw.one_of(answers)


def _restart(draw: Draw) -> Question:
    """A linear diffusion starts again at Poisson times. Given its age, it is normal."""
    rate, noise = draw.decades(0.2, 5), draw.decades(0.3, 2)
    speed = typed(noise * math.sqrt(rate) * draw.between(-1, 1))
    pull = draw.one_of([0, typed(rate * draw.decades(0.1, 2))])
    x0, point = draw.between(-2, 2), draw.one_of([0, draw.between(-2, 2)])
    is_settled = draw.chance(0.4)
    horizon = typed((RELAXATIONS if is_settled else draw.decades(0.3, 5)) / rate)

    roots, weights = special.roots_sh_legendre(_AGES)
    ages = horizon * np.append(roots**2, 1)
    # The last entry is for the paths that were never reset.
    chances = np.exp(-rate * ages) * np.append(2 * rate * horizon * roots * weights, 1)
    starts = np.append(np.full(_AGES, point), x0)
    means = starts * np.exp(-pull * ages) + speed * ages * special.exprel(-pull * ages)
    deviations = noise * np.sqrt(ages * special.exprel(-2 * pull * ages))

    def distribution(x: np.ndarray) -> np.ndarray:
        return special.ndtr((x[:, None] - means) / deviations) @ chances

    low, high = (means - _REACH * deviations).min(), (means + _REACH * deviations).max()
    law = laws.from_distribution(distribution, np.linspace(low, high, _EDGES))
    answer = laws.any_payoff(draw, law)._replace(work=_WORK)
    sde = {"drift": f"{speed} - {pull} * x", "diffusion": noise, "jump": f"{point} - x", "x0": x0}
    sde |= {"compensate": "none", "T": horizon}
    model = {"sde": sde, "measure": {"type": "poisson", "rate": rate}}
    return model, answer._replace(settled=Settled.PATHS_GO_ON) if is_settled else answer
