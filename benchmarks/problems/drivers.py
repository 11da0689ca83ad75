"""Lévy drivers with their cumulant functions in closed form."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gamma

from problems.draws import Draw, typed


class Driver(NamedTuple):
    measure: dict[str, Any]
    cumulant: Callable[[Any], Any]  # log E exp(w Z(1)), up to a term that is linear in w
    jump_scale: float  # over which the measure's tails fall by a factor e, at the most
    is_finite: bool


def _nig(draw: Draw, variance: float, size: float) -> Driver:
    alpha = typed(2 / size)
    beta, delta = typed(alpha * draw.between(-0.5, 0.3)), typed(variance * alpha)
    return Driver(
        {"type": "nig", "alpha": alpha, "beta": beta, "delta": delta},
        lambda w: delta * (math.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + w) ** 2)),
        1 / (alpha - abs(beta)),
        is_finite=False,
    )


def _cgmy(draw: Draw, variance: float, size: float) -> Driver:
    y = draw.one_of([0.3, 0.5, 0.7, 0.9, 1.2, 1.5])
    g, m = (typed(draw.between(1, 2) / size) for _ in range(2))
    c = typed(variance / gamma(2 - y) / (g ** (y - 2) + m ** (y - 2)))
    return Driver(
        {"type": "cgmy", "C": c, "G": g, "M": m, "Y": y},
        lambda w: c * gamma(-y) * ((m - w) ** y - m**y + (g + w) ** y - g**y),
        1 / min(g, m),
        is_finite=False,
    )


def _variance_gamma(draw: Draw, variance: float, size: float) -> Driver:
    sigma, nu = typed(math.sqrt(variance)), typed(size**2 / variance)
    theta = typed(draw.between(-0.5, 0.2) * size / nu)
    return Driver(
        {"type": "variance-gamma", "sigma": sigma, "theta": theta, "nu": nu},
        lambda w: -np.log(1 - theta * nu * w - sigma**2 * nu * w**2 / 2) / nu,
        1.01 * size,
        is_finite=False,
    )


def _merton(draw: Draw, variance: float, size: float) -> Driver:
    mean, rate = typed(size * draw.between(-1, 0.5)), typed(variance / size**2)
    return Driver(
        {"type": "normal", "rate": rate, "mean": mean, "sd": size},
        lambda w: rate * np.expm1(mean * w + size**2 * w**2 / 2),
        size,
        is_finite=True,
    )


def _kou(draw: Draw, variance: float, size: float) -> Driver:
    up, down = (typed(draw.between(1, 2) / size) for _ in range(2))
    p, rate = draw.between(0.1, 0.9), typed(variance / size**2)
    return Driver(
        {"type": "double-exponential", "rate": rate, "p": p, "eta": {"plus": up, "minus": down}},
        lambda w: rate * (p * up / (up - w) + (1 - p) * down / (down + w) - 1),
        size,
        is_finite=True,
    )


def driver(draw: Draw, variance: float, size: float) -> Driver:
    """With about this variance in a unit of time, and large jumps of about this size."""
    return draw.one_of([_nig, _cgmy, _variance_gamma, _merton, _kou])(draw, variance, size)
