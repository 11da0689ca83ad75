"""Derivatives by a parameter, and families of quantities, from laws that are known at all times.

Each model gives a distribution function of its parameters. A derivative is a narrow central
difference of that closed form.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

from problems import passages
from problems.draws import Draw, typed
from problems.laws import RAREST, Answer, Question

Parameters = dict[str, float]
Distribution = Callable[[Parameters, float, Any], Any]  # of the parameters, a time and values

_POINTS = 4001  # of the Simpson rule for a call
_FAR = 1e-11  # the chance beyond its last point
_STEP = 1e-5  # of a parameter, or of its stand-in where it is 0
_POISSON_TERMS = np.arange(60)[:, None]
_COPIES = 5  # paths that one sample of a derivative takes
_USUAL_STEP = 0.1  # deviations of the law
_CALL_SPREAD = 1.5  # times a call's deviation over the shift that moves its law by as much


class Model(NamedTuple):
    config: dict[str, Any]  # without T and the parameters
    parameters: Parameters
    distribution: Distribution  # of x, or of a passage time as a function of the barrier
    work: float = 1


def _lognormal(draw: Draw, horizon: float) -> Model:
    growth = draw.one_of([0, typed(draw.between(-0.3, 0.3) / horizon)])
    noise = typed(draw.decades(0.02, 0.6) / math.sqrt(horizon))
    parameters = {"start": draw.scale(), "growth": growth, "noise": noise}
    config = {"sde": {"x0": "start", "drift": "growth * x", "diffusion": "noise * x"}}

    def distribution(p: Parameters, t: float, x: Any) -> Any:
        returns = np.log(np.maximum(x, 1e-300) / p["start"])
        return stats.norm.cdf(returns, (p["growth"] - p["noise"] ** 2 / 2) * t, p["noise"] * t**0.5)

    return Model(config, parameters, distribution)


def _merton(draw: Draw, horizon: float) -> Model:
    """The rate stands in the measure, or in an intensity that needs thinning."""
    config, parameters, *_ = _lognormal(draw, horizon)
    parameters |= {"rate": typed(draw.decades(0.2, 5) / horizon), "size": draw.between(-0.2, 0.1)}
    spread = draw.between(0.03, 0.2)
    measure = {"type": "normal", "mean": "size", "sd": spread}
    measure |= draw.one_of([{"rate": "rate"}, {"rate": 1, "intensity": "rate * (x > 0)"}])

    def distribution(p: Parameters, t: float, x: Any) -> Any:
        compensator = p["rate"] * math.expm1(p["size"] + spread**2 / 2)
        means = (p["growth"] - p["noise"] ** 2 / 2 - compensator) * t + _POISSON_TERMS * p["size"]
        deviations = np.sqrt(p["noise"] ** 2 * t + _POISSON_TERMS * spread**2)
        returns = np.log(np.maximum(x, 1e-300) / p["start"])
        chances = stats.poisson.pmf(_POISSON_TERMS, p["rate"] * t)
        return (chances * special.ndtr((returns - means) / deviations)).sum(axis=0)

    config = {"sde": config["sde"] | {"jump": "x * (exp(z) - 1)"}, "measure": measure}
    return Model(config, parameters, distribution, work=3)


def _reverting(draw: Draw, horizon: float) -> Model:
    """The start may be 0, or far from 0 beside the noise."""
    scale = draw.scale()
    level = typed(scale * draw.one_of([0, draw.between(-2, 2), 1000]))
    start = draw.one_of([level, typed(level + scale * draw.between(-2, 2), 7)])
    pull = draw.one_of([0, typed(draw.decades(0.1, 3) / horizon)])
    noise = typed(scale / math.sqrt(horizon))
    parameters = {"start": start, "level": level, "pull": pull, "noise": noise}
    config = {"sde": {"x0": "start", "drift": "pull * (level - x)", "diffusion": "noise"}}

    def distribution(p: Parameters, t: float, x: Any) -> Any:
        mean = p["level"] + (p["start"] - p["level"]) * math.exp(-p["pull"] * t)
        return stats.norm.cdf(x, mean, p["noise"] * (t * special.exprel(-2 * p["pull"] * t)) ** 0.5)

    return Model(config, parameters, distribution)


def _square_root(draw: Draw, horizon: float) -> Model:
    level, pull = draw.scale(), typed(draw.decades(0.3, 3) / horizon)
    noise = typed(math.sqrt(2 * pull * level / draw.decades(2, 20)))
    start = typed(level * draw.decades(0.3, 3))
    parameters = {"start": start, "level": level, "pull": pull, "noise": noise}
    sde = {"x0": "start", "drift": "pull * (level - x)", "diffusion": "noise * sqrt(x)"}

    def distribution(p: Parameters, t: float, x: Any) -> Any:
        unit = p["noise"] ** 2 * -math.expm1(-p["pull"] * t) / (4 * p["pull"])
        freedom = 4 * p["pull"] * p["level"] / p["noise"] ** 2
        centre = p["start"] * math.exp(-p["pull"] * t) / unit
        return stats.ncx2.cdf(np.maximum(x, 0) / unit, freedom, centre)

    return Model({"sde": sde | {"bounds": [0, "inf"]}}, parameters, distribution, work=3)


_LAWS = (_lognormal, _merton, _reverting, _square_root)


def _brownian_passage(draw: Draw, horizon: float) -> Model:
    start = draw.scale()
    noise = typed(start / math.sqrt(horizon) * draw.decades(0.5, 3))
    speed = draw.one_of([0, typed(noise / math.sqrt(horizon) * draw.between(-1, 1))])
    parameters = {"start": start, "speed": speed, "noise": noise, "barrier": 0}

    def distribution(p: Parameters, t: Any, barrier: Any) -> Any:
        return passages.inverse_gaussian(p["start"] - barrier, -p["speed"], p["noise"])(t)

    sde = {"x0": "start", "drift": "speed", "diffusion": "noise"}
    return Model({"sde": sde}, parameters, distribution)


def _geometric_passage(draw: Draw, horizon: float) -> Model:
    config, parameters, *_ = _lognormal(draw, horizon)
    distance = parameters["noise"] * math.sqrt(horizon) * draw.between(0.3, 1.8)
    parameters["barrier"] = typed(parameters["start"] * math.exp(-distance), 5)

    def distribution(p: Parameters, t: Any, barrier: Any) -> Any:
        speed = p["noise"] ** 2 / 2 - p["growth"]
        return passages.inverse_gaussian(np.log(p["start"] / barrier), speed, p["noise"])(t)

    return Model(config, parameters, distribution, work=2)


def _ruin(draw: Draw, horizon: float) -> Model:
    claim, rate = draw.scale(), typed(draw.decades(1, 20) / horizon)
    premium = typed(rate * claim * draw.between(1.1, 1.6))
    parameters = {"start": typed(claim * draw.decades(0.2, 3)), "premium": premium}
    parameters |= {"rate": rate, "claim": claim, "barrier": 0}
    sde = {"x0": "start", "drift": "premium", "jump": "-z", "compensate": "none"}
    measure = {"type": "exponential", "rate": "rate", "mean": "claim"}

    def distribution(p: Parameters, t: Any, barrier: Any) -> Any:
        law = passages.time_of_ruin(p["start"] - barrier, p["premium"], p["rate"], 1 / p["claim"])
        return np.vectorize(law)(t)

    return Model({"sde": sde, "measure": measure}, parameters, distribution, work=2)


_PASSAGES = (_brownian_passage, _geometric_passage, _ruin)


def _config(model: Model, horizon: float, **sde: Any) -> dict[str, Any]:
    added = {"T": horizon, "parameters": model.parameters} | sde
    return model.config | {"sde": model.config["sde"] | added}


def _quantile(model: Model, t: float, share: float) -> float:
    def excess(x: float) -> float:
        return float(np.squeeze(model.distribution(model.parameters, t, x))) - share

    start = model.parameters["start"]
    reach = model.parameters["noise"] * math.sqrt(t)
    while excess(start - reach) > 0 or excess(start + reach) < 0:
        reach *= 2
    return optimize.brentq(excess, start - reach, start + reach, xtol=1e-12 * reach)


def _call(model: Model, t: float, strike: float) -> tuple[Callable[[Parameters], float], float]:
    """Return the expectation as a function of the parameters, and the payoff's deviation."""
    x = np.linspace(strike, max(_quantile(model, t, 1 - _FAR), strike), _POINTS)

    def price(p: Parameters) -> float:
        return float(integrate.simpson(1 - model.distribution(p, t, x), x=x))

    square = integrate.simpson(
        2 * (x - strike) * (1 - model.distribution(model.parameters, t, x)), x=x
    )
    return price, math.sqrt(max(square - price(model.parameters) ** 2, 0))


def _digital(model: Model, t: float, strike: float) -> tuple[Callable[[Parameters], float], float]:
    def chance(p: Parameters) -> float:
        return 1 - float(np.squeeze(model.distribution(p, t, strike)))

    return chance, _deviation_of_an_event(chance(model.parameters))


def _deviation_of_an_event(chance: float) -> float:
    return math.sqrt(max(chance * (1 - chance), 0))


def _slope(function: Callable[[Parameters], Any], model: Model, name: str, horizon: float) -> Any:
    p = model.parameters
    # These units keep the step small beside the law's own scale, wherever that lies.
    spread = p.get("claim") or p["noise"] * math.sqrt(horizon)
    is_relative = "x" in str(model.config["sde"].get("diffusion"))
    units = {"growth": 1 / horizon, "pull": 1 / horizon, "speed": spread / horizon, "size": 0.1}
    if not is_relative:
        units |= dict.fromkeys(["start", "level", "barrier"], spread)
    step = _STEP * units.get(name, abs(p[name]))
    above, below = (function(p | {name: p[name] + shift}) for shift in (step, -step))
    return (above - below) / (2 * step)


def _pace(model: Model, name: str, horizon: float) -> float:
    """Return by how many deviations a unit of the parameter moves the law of x at the horizon."""
    x = np.array([_quantile(model, horizon, share) for share in (0.16, 0.5, 0.84)])
    slopes = _slope(lambda p: model.distribution(p, horizon, x), model, name, horizon)
    return float(np.abs(slopes).max() / stats.norm.pdf(0))


def _deviation_of_a_quotient(
    form: str, value: float, std: float, slope: float, pace: float
) -> float:
    """Return that of a central difference whose step moves the law by a tenth of a deviation.

    An event's is 1 / (2 step) on the paths that the step carries across, and 0 on all others. In a
    tail, the law's own scale is that over which the event's chance changes.
    """
    if _PAYOFFS.get(form) is _call:
        return _CALL_SPREAD * std * pace
    rarer = max(min(value, 1 - value), RAREST)
    crossing = max(abs(slope), pace * stats.norm.pdf(stats.norm.ppf(rarer)))
    step = _USUAL_STEP / max(pace, crossing / rarer)
    return math.sqrt(crossing / (2 * step))


def _acting(draw: Draw, model: Model) -> str:
    """Return a parameter on which the law depends: without a pull, the level has no effect."""
    names = [name for name in model.parameters if name != "level" or model.parameters["pull"]]
    return draw.one_of(names)


_PAYOFFS = {"max({x} - {K}, 0)": _call, "{x} > {K}": _digital}


def _of_a_payoff(form: str, draw: Draw) -> Question:
    horizon = draw.horizon()
    model = draw.one_of(_LAWS)(draw, horizon)
    strike, name = (
        typed(_quantile(model, horizon, draw.between(0.03, 0.97)), 9),
        _acting(draw, model),
    )
    expectation, std = _PAYOFFS[form](model, horizon, strike)
    slope, pace = _slope(expectation, model, name, horizon), _pace(model, name, horizon)
    std = _deviation_of_a_quotient(form, expectation(model.parameters), std, slope, pace)
    work, keys = _COPIES * model.work, {"derivative": name}
    answer = Answer(form.format(x="x", K=strike), slope, std, work=work, keys=keys)
    return _config(model, horizon), answer


call, digital = (partial(_of_a_payoff, form) for form in _PAYOFFS)


def passage(draw: Draw) -> Question:
    """The passage is asked for by `first`, by `inf` or by a stop."""
    horizon = draw.horizon()
    model = draw.one_of(_PASSAGES)(draw, horizon)
    name = draw.one_of(list(model.parameters))
    times = horizon * np.linspace(0.02, 1, 50)

    def by_then(p: Parameters) -> Any:
        return model.distribution(p, times, p["barrier"])

    slopes = _slope(by_then, model, name, horizon)
    pace = np.abs(slopes).max() / stats.norm.pdf(0)
    std = _deviation_of_a_quotient("", by_then(model.parameters)[-1], math.nan, slopes[-1], pace)
    value, sde = draw.one_of(
        [
            ("first(x < barrier) <= T", {}),
            ("inf(x) < barrier", {}),
            ("t < T", {"stop": "x < barrier"}),
        ]
    )
    keys = {"derivative": name}
    answer = Answer(value, float(slopes[-1]), float(std), work=_COPIES * model.work, keys=keys)
    return _config(model, horizon, **sde), answer


def strip(draw: Draw) -> Question:
    """Calls or digitals at many strikes and dates, or their derivatives."""
    horizon = draw.horizon()
    model = draw.one_of(_LAWS)(draw, horizon)
    form = draw.one_of(list(_PAYOFFS))
    is_a_derivative = draw.chance(0.25)
    count = draw.one_of([1, 2, 4] if is_a_derivative else [1, 4, 12])
    dates = [horizon * (index + 1) / count for index in range(count)]
    low, high = (_quantile(model, dates[0], share) for share in (0.05, 0.95))
    strikes = np.linspace(low, high, draw.whole(3, 6 if is_a_derivative else 20)).tolist()
    keys: dict[str, Any] = {"for": {"u": dates, "K": strikes}}
    name = _acting(draw, model)
    members = []
    for date, strike in product(dates, strikes):
        expectation, std = _PAYOFFS[form](model, date, strike)
        if is_a_derivative:
            slope, pace = _slope(expectation, model, name, horizon), _pace(model, name, date)
            value = expectation(model.parameters)
            members.append((slope, _deviation_of_a_quotient(form, value, std, slope, pace)))
        else:
            members.append((expectation(model.parameters), std))
    keys |= {"derivative": name} if is_a_derivative else {}
    work = 2 * model.work * (_COPIES if is_a_derivative else 1)
    return _config(model, horizon), _family(form.format(x="at(u, x)", K="K"), members, work, keys)


def passage_curve(draw: Draw) -> Question:
    """The distribution function of a passage time, from t = 0 on, for one barrier or a few."""
    horizon = draw.horizon()
    model = draw.one_of(_PASSAGES)(draw, horizon)
    start, nearest = model.parameters["start"], model.parameters["barrier"]
    barriers = [nearest + share * (start - nearest) for share in (0, 0.2, 0.4)[: draw.whole(1, 3)]]
    count = draw.one_of([5, 11, 21])
    dates = np.linspace(0, horizon, count)[1:]
    chances = [[0, *model.distribution(model.parameters, dates, each)] for each in barriers]
    members = [(chance, _deviation_of_an_event(chance)) for chance in np.ravel(chances).tolist()]
    keys = {"for": {"b": barriers, "u": {"from": 0, "to": "T", "count": count}}}
    answer = _family("first(x < b) <= u", members, 4 * model.work, keys)
    # Its early chances are next to 0, and no share of those can be met.
    return _config(model, horizon), answer._replace(mean=0.0)


def _family(
    value: str, members: list[tuple[float, float]], work: float, keys: dict[str, Any]
) -> Answer:
    """The answer's mean and deviation set the tolerance: the least mean, and the widest law."""
    means, stds = zip(*members, strict=True)
    return Answer(value, min(map(abs, means)), max(stds), work=work, keys=keys, members=means)
