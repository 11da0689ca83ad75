"""Expectations of which a large part comes from one path in hundreds or thousands."""

import math
from typing import Any

from scipy import stats
from scipy.integrate import quad

from problems.draws import Draw, typed
from problems.laws import Answer, Question

_ONE_STEP = 0.25  # the work of a path that needs no grid
_TOLERANCES = 8  # in the rare part, so that missing half of it is a wrong answer


def kink(draw: Draw) -> Question:
    """The state y gains a cost while x, an Ornstein-Uhlenbeck process, is above a high level."""
    pull, noise = draw.decades(0.3, 3), draw.decades(0.3, 3)
    horizon = typed(draw.decades(0.5, 3) / pull)
    place = draw.one_of(["drift", "event", "intensity"])
    date = typed(horizon * draw.between(0.3, 0.9)) if place == "event" else horizon

    def spread(t: float) -> float:
        return noise * math.sqrt(-math.expm1(-2 * pull * t) / (2 * pull))

    score = stats.norm.isf(draw.decades(3e-4, 5e-3))
    level = typed(score * spread(date))
    is_kink = draw.chance(0.5)
    text = f"max(x - {level}, 0)" if is_kink else f"(x > {level})"

    def mean_at(t: float) -> float:
        z = level / spread(t)
        beyond = stats.norm.sf(z)
        return spread(t) * (stats.norm.pdf(z) - z * beyond) if is_kink else beyond

    exposure = mean_at(date) if place == "event" else quad(mean_at, 0, horizon, epsabs=0)[0]
    cost = typed(draw.decades(0.3, 3) / exposure)
    # The relative variance is about 1 over the share of paths that get there, and twice that if
    # the excess counts. Over time more paths get there, but they stay for unequal times.
    scatter = (2 if is_kink else 1) / stats.norm.sf(score)
    states: dict[str, Any] = {"x": {"drift": f"-{pull} * x", "diffusion": noise}}
    model: dict[str, Any] = {"sde": {"states": states, "T": horizon}}
    if place == "drift":
        states["y"] = {"x0": 1, "drift": f"{cost} * {text}"}
    elif place == "event":
        states["y"] = {"x0": 1}
        model["sde"]["events"] = [{"at": date, "set": {"y": f"y + {cost} * {text}"}}]
    else:
        # A path that gets there has a few jumps. More would make thinning dear.
        rate = typed(draw.decades(1, 3) * stats.norm.sf(score) / exposure)
        size = typed(cost / rate)
        cost, scatter = rate * size, scatter + 1 / (rate * exposure)
        states["y"] = {"x0": 1, "jump": size, "compensate": "none"}
        model["measure"] = {"type": "poisson", "rate": rate, "intensity": text}
    return model, _one_plus("y", cost * exposure, cost * exposure * math.sqrt(scatter))


def product(draw: Draw) -> Question:
    """A cost that arises only if each of two or three independent drivers has jumped."""
    horizon, names = draw.horizon(), "abc"[: draw.one_of([2, 2, 3])]
    chance = draw.decades(1e-4, 3e-3) ** (1 / len(names))
    states, drivers, factors = {}, {}, []
    mean = square = 1.0
    for name in names:
        rate = typed(chance * draw.decades(0.7, 1.4) / horizon)
        count, size = rate * horizon, draw.decades(0.3, 3)
        unit = {"type": "poisson", "rate": rate}
        claims = {"type": "exponential", "rate": rate, "mean": size}
        factor, measure, first, second = draw.one_of(
            [
                (name, unit, count, count + count**2),
                (name, claims, count * size, (2 * count + count**2) * size**2),
                (f"({name} > 0)", claims, -math.expm1(-count), -math.expm1(-count)),
            ]
        )
        states[name] = {"jump": {name.upper(): "z"}}
        drivers[name.upper()] = measure
        factors.append(factor)
        mean, square = mean * first, square * second
    cost = typed(draw.decades(0.3, 3) / mean)
    model = {"sde": {"states": states, "compensate": "none", "T": horizon}, "drivers": drivers}
    quantity = f"1 + {cost} * {' * '.join(factors)}"
    std = cost * math.sqrt(square - mean**2)
    return model, _one_plus(quantity, cost * mean, std)._replace(work=_ONE_STEP)


def _one_plus(quantity: str, rare_part: float, std: float) -> Answer:
    return Answer(quantity, 1 + rare_part, std, loosest=rare_part / _TOLERANCES)
