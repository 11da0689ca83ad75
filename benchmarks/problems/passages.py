"""First passages: by a deadline, and on average."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from scipy.integrate import quad

from problems import laws
from problems.draws import Draw, typed
from problems.laws import Question, Settled, event

Distribution = Callable[[Any], Any]


class Passage(NamedTuple):
    model: dict[str, Any]  # without T
    condition: str
    distribution: Distribution  # of the time


def passage(draw: Draw) -> Question:
    deadline = draw.horizon()
    horizon = draw.one_of([deadline, typed(deadline * draw.decades(1.05, 100))])
    kind = draw.one_of([*ON_AVERAGE, ruin])
    model, condition, distribution = kind(draw, deadline)
    model["sde"]["T"] = horizon
    first, by_then = f"first({condition})", float(distribution(deadline))
    if kind is not ruin and draw.chance(0.35):
        answer = laws.capped_time(first, distribution, deadline)
    elif draw.chance(0.25):
        answer = event(f"{first} > {deadline}", 1 - by_then)
    else:
        answer = event(f"{first} {draw.one_of(['<', '<='])} {deadline}", by_then)
    return model, answer._replace(settled=Settled.PATHS_END)


def inverse_gaussian(distance: float, speed: float, noise: float) -> Distribution:
    def distribution(t: Any) -> Any:
        std = noise * np.sqrt(t)
        log_reflected = stats.norm.logcdf((-distance - speed * t) / std)
        reflected = np.exp(2 * speed * distance / noise**2 + log_reflected)
        return stats.norm.cdf((speed * t - distance) / std) + reflected

    return distribution


def _approach(draw: Draw, distance: float, deadline: float) -> tuple[float, float]:
    """A speed and a noise that bring a barrier this far away within reach by the deadline."""
    if draw.chance(0.3):  # the drift does it
        noise = distance / math.sqrt(deadline) * draw.decades(0.01, 0.3)
        return typed(distance / deadline * draw.between(0.9, 1.5)), typed(noise)
    noise = distance / math.sqrt(deadline) * draw.decades(0.35, 10)
    return typed(noise / math.sqrt(deadline) * draw.between(-1, 1)), typed(noise)


def _brownian(draw: Draw, deadline: float) -> Passage:
    x0 = draw.scale()
    speed, noise = _approach(draw, x0, deadline)
    sde = {"drift": -speed, "diffusion": noise, "x0": x0}
    return Passage({"sde": sde}, "x < 0", inverse_gaussian(x0, speed, noise))


def _geometric(draw: Draw, deadline: float) -> Passage:
    x0 = draw.scale()
    barrier = typed(x0 * math.exp(draw.decades(0.02, 0.3)), 5)
    distance = math.log(barrier / x0)
    growth, volatility = _approach(draw, distance, deadline)
    sde = {"drift": f"{growth} * x", "diffusion": f"{volatility} * x", "x0": x0}
    time = inverse_gaussian(distance, growth - volatility**2 / 2, volatility)
    return Passage({"sde": sde}, f"x >= {barrier}", time)


def _to_the_mean(draw: Draw, deadline: float) -> Passage:
    """Ornstein and Uhlenbeck's process is a Brownian motion on another clock."""
    x0, pull = draw.scale(), typed(draw.decades(0.1, 5) / deadline)

    def clock(t: Any) -> Any:
        return np.expm1(2 * pull * t) / (2 * pull)

    noise = typed(x0 / math.sqrt(clock(deadline)) * draw.decades(0.35, 10))
    sde = {"drift": f"-{pull} * x", "diffusion": noise, "x0": x0}
    return Passage(
        {"sde": sde}, "x <= 0", lambda t: 2 * stats.norm.sf(x0 / noise / clock(t) ** 0.5)
    )


def _exit(draw: Draw, deadline: float) -> Passage:
    """Brownian motion leaves an interval. The law is an alternating sum over reflections."""
    radius = draw.scale()
    noise = typed(radius / math.sqrt(deadline) * draw.decades(0.35, 3))

    def distribution(t: Any) -> Any:
        score = radius / (noise * np.sqrt(t))
        return 4 * sum((-1) ** j * stats.norm.sf((2 * j + 1) * score) for j in range(20))

    return Passage({"sde": {"diffusion": noise}}, f"abs(x) > {radius}", distribution)


def _wear(draw: Draw, deadline: float) -> Passage:
    """A gamma process only rises, so it has passed a level if it is above it."""
    shape, decay = typed(draw.decades(0.5, 30) / deadline), typed(1 / draw.scale())
    level = typed(stats.gamma.ppf(draw.between(0.05, 0.95), shape * deadline) / decay)
    measure = {"type": "tempered-stable", "alpha": 0, "lambda": decay}
    model = {"sde": {"compensate": "none"}, "measure": measure | {"c": {"plus": shape, "minus": 0}}}
    return Passage(model, f"x > {level}", lambda t: special.gammaincc(shape * t, decay * level))


def time_of_ruin(capital: float, premium: float, rate: float, eta: float) -> Distribution:
    """Exponential claims, by the integral in Asmussen and Albrecher's Ruin Probabilities."""
    # In units where the premium and the mean claim are 1.
    load, reserve = rate / (eta * premium), capital * eta
    root = math.sqrt(load)

    def distribution(t: float) -> float:
        time = t * premium * eta

        def integrand(angle: float) -> float:
            cosine, phase = math.cos(angle), reserve * root * math.sin(angle)
            divisor = 1 + load - 2 * root * cosine
            size = load * math.exp(reserve * (root * cosine - 1) - time * divisor)
            return size * (math.cos(phase) - math.cos(phase + 2 * angle)) / divisor

        ever = load * math.exp(-(1 - load) * reserve)
        return ever - quad(integrand, 0, math.pi, points=[0.03, 0.3], limit=200)[0] / math.pi

    return distribution


def ruin(draw: Draw, deadline: float) -> Passage:
    eta, rate = typed(1 / draw.scale()), typed(draw.decades(0.3, 100) / deadline)
    premium = typed(rate / eta * draw.between(1.05, 2))
    capital = draw.one_of([0, typed(draw.decades(0.1, 5) / eta)])
    model = {
        "sde": {"drift": premium, "jump": "-z", "compensate": "none", "x0": capital},
        "measure": {"type": "double-exponential", "rate": rate, "p": 1, "eta": eta},
    }
    return Passage(model, "x < 0", time_of_ruin(capital, premium, rate, eta))


# Those whose distribution takes an array of times, and so gives a mean.
ON_AVERAGE = (_brownian, _geometric, _to_the_mean, _exit, _wear)
