"""Linear, geometric and square-root diffusions."""

import math

import numpy as np
from scipy import stats
from scipy.integrate import quad
from scipy.special import exprel

from problems import laws
from problems.draws import Draw, typed
from problems.laws import Answer, Law, Question


def linear(draw: Draw) -> Question:
    """dX = pull (level - X) dt + noise dB. Every linear reading of it is normal."""
    horizon, scale = draw.horizon(), draw.scale()
    pull = typed(draw.decades(0.03, 30) / horizon)
    if draw.chance(0.2):
        pull = -typed(draw.decades(0.1, 3) / horizon)
    level = draw.one_of([0, typed(scale * draw.between(-2, 2))])
    x0 = draw.one_of([level, typed(scale * draw.sign() * draw.decades(0.1, 30))])
    noise = typed(scale * draw.decades(0.003, 3) / math.sqrt(horizon))
    sde = {"drift": f"{pull} * ({level} - x)", "diffusion": noise, "x0": x0, "T": horizon}

    def on_dates(dates: np.ndarray) -> Law:
        """That of the mean over them."""
        earlier, later = np.minimum.outer(dates, dates), np.maximum.outer(dates, dates)
        variances = noise**2 * earlier * exprel(-2 * pull * earlier)
        covariance = variances * np.exp(-pull * (later - earlier))
        means = level + (x0 - level) * np.exp(-pull * dates)
        return laws.normal(means.mean(), covariance.mean())

    reading = draw.one_of(["x", "x", "x", "at", "dates", "integral"])
    if reading == "x":
        law = on_dates(np.array([horizon]))
    elif reading == "at":
        time = typed(horizon * draw.decades(0.01, 0.9))
        reading, law = f"at({time}, x)", on_dates(np.array([time]))
    elif reading == "dates":
        count = draw.one_of([2, 4, 12, 52])
        reading, law = f"mean(x, {count})", on_dates(np.linspace(0, horizon, count + 1))
    else:
        mean = horizon * (level + (x0 - level) * exprel(-pull * horizon))
        variance = noise**2 * quad(lambda s: (s * exprel(-pull * s)) ** 2, 0, horizon)[0]
        reading, law = "integral(x)", laws.normal(mean, variance)
    return {"sde": sde}, laws.any_payoff(draw, law, reading)


def highest_of_brownian(trend: float, std: float) -> Law:
    """The maximum of a Brownian motion from 0 whose last value has this mean and deviation."""

    def distribution(m: np.ndarray) -> np.ndarray:
        log_reflected = 2 * trend * m / std**2 + stats.norm.logcdf((-m - trend) / std)
        return stats.norm.cdf((m - trend) / std) - np.exp(log_reflected)

    reach = max(trend, 0) + 10 * std
    if trend < 0:  # then it is below an exponential law
        reach = min(reach, 20 * std**2 / -trend)
    return laws.from_distribution(distribution, np.linspace(0, reach, 2**16))


def geometric(draw: Draw) -> Question:
    """dX = growth X dt + volatility X dB."""
    horizon, x0 = draw.horizon(), draw.scale()
    growth = typed(draw.sign() * draw.decades(0.01, 3) / horizon)
    is_wild = draw.chance(0.15)
    spread = draw.decades(1, 4) if is_wild else draw.decades(0.005, 0.8)
    volatility = typed(spread / math.sqrt(horizon))
    sde = {"drift": f"{growth} * x", "diffusion": f"{volatility} * x", "x0": x0, "T": horizon}
    variance = volatility**2 * horizon
    trend = growth * horizon - variance / 2

    def price(log_return: np.ndarray) -> np.ndarray:
        return x0 * np.exp(log_return)

    returns = laws.normal(trend, variance)
    if is_wild:
        return {"sde": sde}, of_a_wild_price(draw, returns, x0)
    highest = highest_of_brownian(trend, math.sqrt(variance))
    deepest = highest_of_brownian(-trend, math.sqrt(variance))
    readings = {
        "x": returns.mapped(price),
        f"log(x / {x0})": returns,
        "sup(x)": highest.mapped(price),
        "inf(x)": Law(price(-deepest.points[::-1]), deepest.masses[::-1]),
        "exp(mean(log(x)))": laws.normal(trend / 2, variance / 3).mapped(price),
    }
    name = draw.one_of(["x", "x", *readings])
    return {"sde": sde}, laws.any_payoff(draw, readings[name], name)


def of_a_wild_price(draw: Draw, returns: Law, x0: float) -> Answer:
    """Rare paths carry the moments of such a price, so questions are bounded or in logs."""
    prices = returns.mapped(lambda log_return: x0 * np.exp(log_return))
    strike = prices.strike(draw.share_below())
    return draw.one_of(
        [
            prices.answer(f"min(x, {strike})", lambda x: np.minimum(x, strike)),
            prices.answer(f"max({strike} - x, 0)", lambda x: np.maximum(strike - x, 0)),
            prices.answer(f"x > {strike}", lambda x: x > strike),
            returns.answer(f"log(x / {x0})", lambda log_return: log_return),
        ]
    )


def square_root(draw: Draw) -> Question:
    """Cox, Ingersoll and Ross. X(T) is a noncentral chi-square, and the bond is affine."""
    horizon, level = draw.horizon(), draw.scale()
    pull = typed(draw.decades(0.1, 20) / horizon)
    x0 = typed(level * draw.decades(0.1, 10))
    feller = draw.decades(0.6, 300)  # below 1, paths reach 0
    noise = typed(math.sqrt(2 * pull * level / feller))
    sde = {
        "drift": f"{pull} * ({level} - x)",
        "diffusion": f"{noise} * sqrt(max(x, 0))",
        "x0": x0,
        "T": horizon,
    }

    def bond(weight: float) -> float:
        """E exp(-weight ∫ X dt)."""
        root = math.sqrt(pull**2 + 2 * weight * noise**2)
        rise = -math.expm1(-root * horizon)
        divisor = (root + pull) * rise + 2 * root * (1 - rise)
        log_base = math.log(2 * root / divisor) + (pull - root) * horizon / 2
        return math.exp(2 * pull * level / noise**2 * log_base - 2 * weight * x0 * rise / divisor)

    if draw.chance(0.25):
        weight = typed(draw.decades(0.03, 2) / (max(level, x0) * horizon))
        std = math.sqrt(max(bond(2 * weight) - bond(weight) ** 2, 0))
        return {"sde": sde}, Answer(f"exp(-{weight} * integral(x))", bond(weight), std)
    unit = noise**2 * -math.expm1(-pull * horizon) / (4 * pull)
    end = stats.ncx2(4 * pull * level / noise**2, x0 * math.exp(-pull * horizon) / unit, scale=unit)
    # Cells are narrow near the lower end, where the density may be infinite.
    low, high = end.ppf(1e-12), end.mean() + 40 * end.std()
    edges = low + (high - low) * np.linspace(0, 1, 2**13) ** 2
    return {"sde": sde}, laws.any_payoff(draw, laws.from_distribution(end.cdf, edges))
