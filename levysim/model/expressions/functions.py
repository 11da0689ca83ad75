"""The operations of expressions that are no NumPy ufunc, written so that both engines run them."""

from collections.abc import Callable

import numpy as np
from scipy import special

from levysim.arrays import Lanes

COMPARISONS = ("less", "less_equal")


def _truth(holds: Lanes, fails: Lanes) -> Lanes:
    """1 or 0. A comparison with an undefined value is undefined, and so does not hide it."""
    return np.where(holds, 1.0, np.where(fails, 0.0, np.nan))


def _choice(condition: Lanes, chosen: Lanes, other: Lanes) -> Lanes:
    """Undefined where the condition is: only NaN differs from itself."""
    return np.where(condition == 0, other, np.where(condition == condition, chosen, np.nan))


def _wrapped(remainder: Lanes, divisor: Lanes) -> Lanes:
    """a - b floor(a / b), kept between 0 and b, which rounding could make it pass."""
    return np.minimum(np.maximum(remainder, np.minimum(divisor, 0.0)), np.maximum(divisor, 0.0))


OPERATIONS: dict[str, Callable[..., Lanes]] = {
    "less": lambda a, b: _truth(a < b, a >= b),
    "less_equal": lambda a, b: _truth(a <= b, a > b),
    "if": _choice,
    "finite_or_zero": lambda a: np.where(abs(a) < np.inf, a, 0.0),
    "wrapped": _wrapped,
    "gamma": special.gamma,
    "erf": special.erf,
    "erfc": special.erfc,
    "besselk": special.kv,
}
