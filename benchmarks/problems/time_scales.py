"""Equations in which things happen over a time that is short beside the horizon."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.integrate import quad

from problems import laws
from problems.draws import Draw, typed
from problems.laws import Answer, Law, Question, Settled

# Pulses in u, which is t over their width. Each has an area near 1.
_PULSES: dict[str, Callable[[float], float]] = {
    "{u}^2 * exp(-{u}) / 2": lambda u: u**2 * math.exp(-u) / 2,
    "{u} * exp(-{u})": lambda u: u * math.exp(-u),
    "exp(-{u})": lambda u: math.exp(-u),
    "exp(-({u} - 3)^2)": lambda u: math.exp(-((u - 3) ** 2)),
    "{u} / (1 + {u}^4)": lambda u: u / (1 + u**4),
    "(1 < {u} < 2)": lambda u: float(1 < u < 2),
    "max(1 - abs({u} - 2), 0)": lambda u: max(1 - abs(u - 2), 0),
}
_BREAKS = (1, 2, 3, 8, 40)  # in widths: the pulses' kinks, and points along their tails
_STARTS = 64  # nodes of the Gauss rule over a uniform start


def pulse(draw: Draw) -> Question:
    """An early pulse in the drift or the noise of a linear equation, or in the rate of a count."""
    width, widths = draw.decades(0.1, 10), draw.decades(20, 1000)
    horizon = typed(width * widths)
    template = draw.one_of(list(_PULSES))
    text = template.format(u=f"(t / {width})")
    pull = draw.one_of([0, typed(draw.decades(0.1, 1) / horizon)])
    base = draw.one_of([0, typed(draw.decades(0.3, 3) / horizon)])

    def shape(t: float) -> float:
        return _PULSES[template](t / width)

    def left_at_the_end(source: Callable[[float], float], fading: float) -> float:
        def faded(t: float) -> float:
            return source(t) * math.exp(-fading * (horizon - t))

        breaks = [width * u for u in _BREAKS if width * u < horizon]
        return quad(faded, 0, horizon, points=breaks, limit=200)[0]

    place = draw.one_of(["drift", "drift", "diffusion", "intensity"])
    height = typed(draw.decades(0.5, 5) / width)
    source = f"{base} + {height} * {text}"
    if place == "intensity":
        count = left_at_the_end(lambda t: base + height * shape(t), 0)
        measure = {"type": "poisson", "rate": 1, "intensity": source}
        model = {"sde": {"compensate": "none", "T": horizon}, "measure": measure}
        answers = [Answer("x", count, math.sqrt(count)), laws.event("x < 1", math.exp(-count))]
        return model, draw.one_of(answers)._replace(work=widths)
    noise = typed(draw.decades(0.03, 1) / math.sqrt(horizon))
    if place == "drift":
        sde = {"drift": f"{source} - {pull} * x", "diffusion": noise}
        mean = left_at_the_end(lambda t: base + height * shape(t), pull)
        variance = left_at_the_end(lambda t: noise**2, 2 * pull)
    else:
        burst = typed(math.sqrt(height))
        sde = {"drift": f"{base} - {pull} * x", "diffusion": f"{noise} + {burst} * {text}"}
        mean = left_at_the_end(lambda t: base, pull)
        variance = left_at_the_end(lambda t: (noise + burst * shape(t)) ** 2, 2 * pull)
    answer = laws.any_payoff(draw, laws.normal(mean, variance))
    return {"sde": sde | {"T": horizon}}, answer._replace(work=widths / 10)


def decay(draw: Draw) -> Question:
    """The time that a state takes to fall to a level, with little or no noise."""
    rate, level = draw.decades(0.02, 2), draw.decades(0.5, 20)
    low = typed(level * draw.decades(2, 30))
    high = draw.one_of([low, typed(low * draw.between(1.1, 2))])
    half = typed(low * draw.decades(0.1, 1))
    volatility = draw.one_of([0, 0, typed(math.sqrt(rate) * draw.decades(0.002, 0.1))])
    # With noise, log x is a Brownian motion that falls at this speed.
    speed = rate + volatility**2 / 2
    times = {f"-{rate} * x": lambda x: np.log(x / level) / speed}
    if not volatility:
        times[f"-{rate} * x^2 / {half}"] = lambda x: half * (1 / level - 1 / x) / rate
        times[f"-{rate} * sqrt({half} * max(x, 0))"] = lambda x: (
            2 * (np.sqrt(x) - math.sqrt(level)) / (rate * math.sqrt(half))
        )
        times[f"-{rate} * {half} * x / ({half} + x)"] = lambda x: (
            (np.log(x / level) + (x - level) / half) / rate
        )
    drift = draw.one_of(list(times))
    nodes, weights = special.roots_sh_legendre(_STARTS)
    mean, std = Law(low + (high - low) * nodes, weights).answer("t", times[drift])[1:3]
    variance = (std**2 if high > low else 0) + mean * (volatility / speed) ** 2
    sde = {
        "drift": drift,
        "diffusion": f"{volatility} * x" if volatility else 0,
        "x0": f"uniform({low}, {high})" if high > low else low,
        "stop": f"x <= {level}",
        "T": typed(times[drift](high) * draw.decades(2, 20)),
    }
    return {"sde": sde}, Answer("t", mean, math.sqrt(variance), Settled.PATHS_END)
