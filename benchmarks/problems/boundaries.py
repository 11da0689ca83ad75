"""Paths that end at a boundary, and paths that a wall reflects."""

import math
from typing import Any

import numpy as np
from scipy import stats

from problems import laws, passages
from problems.draws import Draw, typed
from problems.laws import Answer, Law, Question, Settled, event

_CELLS = 200_001
_REACH = 8  # deviations, beyond which a normal law has no mass that counts
_DECAYS = 25  # of the slowest mode between two barriers, after which no path is left
_IMAGES = np.arange(-12, 13)[:, None]  # enough for a deviation of twice the gap between two walls


def stopped(draw: Draw) -> Question:
    return draw.one_of([_end_time, _end_time, _two_barriers, _absorbed, _deficit])(draw)


def reflected(draw: Draw) -> Question:
    return draw.one_of([_one_wall, _one_wall, _two_walls, _folded, _workload])(draw)


def _end_time(draw: Draw) -> Question:
    """Any of the passages, with its condition as the stop."""
    horizon = draw.horizon()
    model, condition, distribution = draw.one_of(passages.ON_AVERAGE)(draw, horizon)
    model["sde"] |= {"stop": condition, "T": horizon}
    if draw.chance(0.5):
        return model, laws.capped_time("t", distribution, horizon)._replace(quantity="t")
    return model, event(draw.one_of([condition, "t < T"]), float(distribution(horizon)))


def _two_barriers(draw: Draw) -> Question:
    """A gambler's ruin: the side by the scale function, and the mean time by Wald's identity."""
    width, duration = draw.scale(), draw.horizon()
    x0 = typed(width * draw.between(0.1, 0.9))
    noise = typed(width / math.sqrt(duration))
    speed = typed(draw.sign() * draw.decades(0.1, 4) * width / duration)
    slowest = (math.pi * noise / width) ** 2 / 2 + (speed / noise) ** 2 / 2
    sde = {"drift": speed, "diffusion": noise, "x0": x0, "stop": f"x <= 0 or x >= {width}"}
    model = {"sde": sde | {"T": typed(_DECAYS / slowest)}}
    upper = math.expm1(-2 * speed * x0 / noise**2) / math.expm1(-2 * speed * width / noise**2)
    if draw.chance(0.5):
        return model, event(f"x >= {width}", upper)._replace(settled=Settled.PATHS_END)
    mean_time = (upper * width - x0) / speed
    return model, Answer("t", mean_time, max(mean_time, 1 / slowest), Settled.PATHS_END)


def _near_zero(draw: Draw) -> tuple[dict[str, Any], float, float, np.ndarray]:
    """A Brownian motion that starts above 0: its sde, shift and deviation at T, and cells."""
    x0, horizon = draw.scale(), draw.horizon()
    noise = typed(x0 / math.sqrt(horizon) * draw.decades(0.5, 5))
    speed = typed(noise / math.sqrt(horizon) * draw.between(-2, 1))
    shift, std = speed * horizon, noise * math.sqrt(horizon)
    edges = np.linspace(0, x0 + abs(shift) + _REACH * std, _CELLS)
    return {"drift": speed, "diffusion": noise, "x0": x0, "T": horizon}, shift, std, edges


def _absorbed(draw: Draw) -> Question:
    """By the method of images. The paths that have ended are a mass at 0."""
    sde, shift, std, edges = _near_zero(draw)
    x0 = sde["x0"]

    def distribution(y: np.ndarray) -> np.ndarray:
        image = math.exp(-2 * shift * x0 / std**2) * stats.norm.sf(y, shift - x0, std)
        return image - stats.norm.sf(y, shift + x0, std)

    alive = laws.from_distribution(distribution, edges)
    law = Law(np.append(0.0, alive.points), np.append(1 - alive.masses.sum(), alive.masses))
    return {"sde": sde | {"stop": "x <= 0"}}, laws.any_payoff(draw, law)


def _deficit(draw: Draw) -> Question:
    """Exponential claims forget, so the deficit at ruin is exponential too."""
    horizon = draw.horizon()
    model, condition, distribution = passages.ruin(draw, horizon)
    model["sde"] |= {"stop": condition, "T": horizon}
    chance, claim = float(distribution(horizon)), 1 / model["measure"]["eta"]
    std = claim * math.sqrt(chance * (2 - chance))
    return model, Answer("max(-x, 0)", chance * claim, std)


def _one_wall(draw: Draw) -> Question:
    """The law is in section 1.8 of Harrison's Brownian Motion and Stochastic Flow Systems."""
    sde, shift, std, edges = _near_zero(draw)
    free = stats.norm(sde["x0"] + shift, std)

    def distribution(y: np.ndarray) -> np.ndarray:
        return free.cdf(y) - np.exp(2 * shift * y / std**2 + free.logcdf(-y))

    law = laws.from_distribution(distribution, edges)
    return {"sde": sde | {"reflect": [0, "inf"]}}, laws.any_payoff(draw, law)


def _two_walls(draw: Draw) -> Question:
    """Without a drift, the free path is folded into the gap."""
    width, horizon = draw.scale(), draw.horizon()
    x0 = typed(width * draw.between(0, 1))
    noise = typed(width / math.sqrt(horizon) * draw.decades(0.2, 2))
    free = stats.norm(x0, noise * math.sqrt(horizon))

    def distribution(y: np.ndarray) -> np.ndarray:
        centres = 2 * width * _IMAGES
        return (free.cdf(centres + y) - free.cdf(centres - y)).sum(axis=0)

    law = laws.from_distribution(distribution, np.linspace(0, width, _CELLS // 10))
    sde = {"diffusion": noise, "x0": x0, "reflect": [0, width], "T": horizon}
    return {"sde": sde}, laws.any_payoff(draw, law)


def _folded(draw: Draw) -> Question:
    """Ornstein and Uhlenbeck's process, reflected at its mean, is the free one's absolute value."""
    x0, horizon = draw.scale(), draw.horizon()
    pull = typed(draw.decades(0.1, 10) / horizon)
    noise = typed(x0 * math.sqrt(pull) * draw.decades(0.5, 5))
    mean = x0 * math.exp(-pull * horizon)
    std = noise * math.sqrt(-math.expm1(-2 * pull * horizon) / (2 * pull))
    free = stats.norm(mean, std)
    edges = np.linspace(0, mean + _REACH * std, _CELLS)
    law = laws.from_distribution(lambda y: free.cdf(y) - free.cdf(-y), edges)
    sde = {"drift": f"-{pull} * x", "diffusion": noise, "x0": x0, "T": horizon}
    return {"sde": sde | {"reflect": [0, "inf"]}}, laws.any_payoff(draw, law)


def _workload(draw: Draw) -> Question:
    """A queue that starts empty holds more than u at T as often as the capital u is lost by T."""
    horizon = draw.horizon()
    model, _, distribution = passages.ruin(draw, horizon)
    insurer = model["sde"]
    sde = {"drift": -insurer["drift"], "compensate": "none", "reflect": [0, "inf"], "T": horizon}
    return model | {"sde": sde}, event(f"x > {insurer['x0']}", float(distribution(horizon)))
