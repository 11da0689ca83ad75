"""Counting processes, and equations driven by Lévy noise."""

import math
from decimal import Decimal

import numpy as np
from scipy import special, stats

from problems import laws
from problems.draws import Draw, typed
from problems.drivers import driver
from problems.laws import Answer, Law, Question, Settled, event

_TIME_PANELS, _TIME_NODES = 6, 8  # of the Gauss rule over a reverting equation's memory
_COMPLEX_STEP = 1e-20  # a derivative by a complex step has no cancellation


def counting(draw: Draw) -> Question:
    return draw.one_of([_arrivals, _arrivals, _up_and_down, _population])(draw)


def _on_a_lattice(draw: Draw, counts: Law, unit: Decimal) -> Answer:
    """Of x = unit × count. A threshold lies on the lattice, where only exact arithmetic decides."""
    if draw.chance(0.4):
        payoff = draw.one_of([laws.smooth, laws.kinked])
        return payoff(draw, counts.mapped(lambda n: float(unit) * n), "x")
    count = math.floor(counts.strike(draw.share_below()))
    signs = {">=": np.greater_equal, ">": np.greater, "<=": np.less_equal, "<": np.less}
    sign = draw.one_of(list(signs))
    return event(f"x {sign} {unit * count}", counts.masses @ signs[sign](counts.points, count))


def _counts(distribution: stats.rv_discrete, offset: int = 0) -> Law:
    points = np.arange(distribution.ppf(1e-13) - 1, distribution.isf(1e-13) + 2)
    return Law(points + offset, distribution.pmf(points))


def _unit(draw: Draw) -> Decimal:
    return Decimal(draw.one_of(["1", "1", "0.1", "0.01", "0.3", "0.05", "0.7", "2.5", "1000"]))


def _arrivals(draw: Draw) -> Question:
    """A Poisson process. The time of its n-th jump is Erlang's."""
    horizon, unit = draw.horizon(), _unit(draw)
    rate = typed(draw.decades(0.02, 300) / horizon)
    model = {
        "sde": {"compensate": "none", "T": horizon},
        "measure": {"type": "points", "sizes": float(unit), "rates": rate},
    }
    if draw.chance(0.5):
        return model, _on_a_lattice(draw, _counts(stats.poisson(rate * horizon)), unit)
    deadline = typed(horizon * draw.decades(0.02, 0.99))
    count = max(int(stats.poisson(rate * deadline).ppf(draw.share_below())), 1)
    time, reached = stats.gamma(count, scale=1 / rate), f"first(x >= {unit * count})"
    if draw.chance(0.5):
        answer = event(f"{reached} <= {deadline}", time.cdf(deadline))
    else:
        answer = laws.capped_time(reached, time.cdf, deadline)
    return model, answer._replace(settled=Settled.PATHS_END)


def _up_and_down(draw: Draw) -> Question:
    """The difference of two Poisson processes, whose law is Skellam's."""
    horizon, unit = draw.horizon(), _unit(draw)
    up, down = (typed(draw.decades(0.2, 100) / horizon) for _ in range(2))
    model = {
        "sde": {"compensate": "none", "T": horizon},
        "measure": {"type": "points", "sizes": [float(unit), -float(unit)], "rates": [up, down]},
    }
    points = np.arange(-300, 301)
    counts = Law(points, stats.skellam.pmf(points, up * horizon, down * horizon))
    return model, _on_a_lattice(draw, counts, unit)


def _population(draw: Draw) -> Question:
    """Deaths or births at a rate for each individual, by thinning."""
    horizon, start = draw.horizon(), draw.whole(1, 60)
    dies = draw.chance(0.5)
    rate = typed(draw.decades(0.05, 3 if dies else 1) / horizon)
    survival = math.exp(-rate * horizon)
    if dies:
        counts = _counts(stats.binom(start, survival))
    else:
        counts = _counts(stats.nbinom(start, survival), offset=start)
    cap = typed(1.1 * rate * max(counts.points[-1], start))
    jump = f"{-1 if dies else 1} * (z < {rate} * x)"
    model = {
        "sde": {"jump": jump, "compensate": "none", "x0": start, "T": horizon},
        "measure": {"type": "density", "density": 1, "support": [0, cap]},
    }
    return model, _on_a_lattice(draw, counts, Decimal(1))


def reverting(draw: Draw) -> Question:
    """dX = -pull X dt + dZ. The cumulants of X(T) are integrals of the driver's."""
    horizon, scale = draw.horizon(), draw.scale()
    pull = typed(draw.decades(0.1, 10) / horizon)
    x0 = draw.one_of([0, typed(scale * draw.decades(0.1, 30))])
    if draw.chance(0.25):
        return _shot_noise(draw, horizon, scale, pull, x0)
    variance = scale**2 * max(pull, 1 / horizon)
    jumps = driver(draw, variance, typed(scale * draw.decades(0.2, 3)))
    noise = 0.0
    if jumps.is_finite or draw.chance(0.2):
        noise = typed(math.sqrt(variance) * draw.decades(0.03, 1))
    jump_mean = jumps.cumulant(1j * _COMPLEX_STEP / scale).imag * scale / _COMPLEX_STEP
    nodes, weights = special.roots_sh_legendre(_TIME_NODES)
    ages = horizon / _TIME_PANELS * (np.arange(_TIME_PANELS)[:, None] + nodes).ravel()
    durations = horizon / _TIME_PANELS * np.tile(weights, _TIME_PANELS)

    def exponent(u: np.ndarray) -> np.ndarray:
        total = 0j * u
        for age, duration in zip(ages, durations, strict=True):
            w = 1j * u * math.exp(-pull * age)
            total += duration * (jumps.cumulant(w) - jump_mean * w + noise**2 * w**2 / 2)
        return total

    reach = 20 * scale + 30 * jumps.jump_scale
    law = laws.from_exponent(exponent, -reach, reach)
    law = law.mapped(lambda x: x + x0 * math.exp(-pull * horizon))
    sde = {"drift": f"-{pull} * x", "diffusion": noise, "x0": x0, "T": horizon}
    return {"sde": sde, "measure": jumps.measure}, laws.any_payoff(draw, law)


def _shot_noise(draw: Draw, horizon: float, scale: float, pull: float, x0: float) -> Question:
    """Exponential shots that fade. Paths with no shot are an atom of the law.

    The rest is a gamma law whose shape is negative binomial, as the Laplace transform shows.
    """
    pull = min(pull, typed(3 / horizon))  # or the mixture would have too many terms
    rate, eta = typed(draw.decades(0.02, 10) / horizon), typed(1 / scale)
    fading = math.exp(-pull * horizon)
    shapes = _counts(stats.nbinom(rate / pull, fading))
    some = shapes.points > 0

    def distribution(x: np.ndarray) -> np.ndarray:
        return (
            special.gammainc(shapes.points[some], x[:, None] * eta / fading) @ shapes.masses[some]
        )

    shots = laws.from_distribution(distribution, 60 * scale * np.linspace(0, 1, 2**11) ** 2)
    # A strike may lie this close to the atom, on either side. The point below it has no mass.
    close = fading * (x0 or scale) * draw.decades(0.003, 0.3)
    law = Law(
        x0 * fading + np.append([-2 * close, 0], shots.points),
        np.append([0, fading ** (rate / pull)], shots.masses),
        barred=range(1, 2 + np.searchsorted(shots.points, close)),
    )
    model = {
        "sde": {"drift": f"-{pull} * x", "compensate": "none", "x0": x0, "T": horizon},
        "measure": {"type": "double-exponential", "rate": rate, "p": 1, "eta": eta},
    }
    if draw.chance(0.15):
        return model, law.answer(f"x > {law.strike(0)}", lambda x: x > law.strike(0))
    return model, laws.any_payoff(draw, law)


def exponential(draw: Draw) -> Question:
    """A price that grows at a given rate on average, and whose logarithm is a Lévy process."""
    horizon, x0 = draw.horizon(), draw.scale()
    growth = typed(draw.sign() * draw.decades(0.01, 1) / horizon)
    spread = draw.decades(0.02, 0.6)
    # Jumps above 0.1 would leave the square of the price without a variance.
    size = typed(min(spread * draw.decades(0.2, 3), 0.1))
    jumps = driver(draw, spread**2 / horizon, size)
    volatility = 0.0
    if jumps.is_finite or draw.chance(0.2):
        volatility = typed(spread * draw.decades(0.05, 1) / math.sqrt(horizon))

    def cumulant(w: np.ndarray | float) -> np.ndarray:
        return jumps.cumulant(w) + volatility**2 * w**2 / 2

    def exponent(u: np.ndarray) -> np.ndarray:
        return horizon * (cumulant(1j * u) + 1j * u * (growth - cumulant(1.0)))

    reach = 14 * spread + 30 * jumps.jump_scale
    returns = laws.from_exponent(exponent, growth * horizon - reach, growth * horizon + reach)
    sde = {
        "drift": f"{growth} * x",
        "diffusion": f"{volatility} * x" if volatility else 0,
        "jump": "x * (exp(z) - 1)",
        "x0": x0,
        "T": horizon,
    }
    model = {"sde": sde, "measure": jumps.measure}
    if draw.chance(0.25):
        return model, laws.any_payoff(draw, returns, f"log(x / {x0})")
    return model, laws.any_payoff(draw, returns.mapped(lambda r: x0 * np.exp(r)))
