"""Elementary functions as branch-free polynomials.

The C library's take one number at a time and would be nine tenths of a step's cost. These are
within 3 ulp. Arguments outside their range, infinities and NaN go to the C library.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from levysim.arrays import multiply_add
from levysim.vector.trace import Value

_PI = Fraction("3.14159265358979323846264338327950288419716939937510")
_LOG_2 = sum(Fraction(2, (2 * j + 1) * 3 ** (2 * j + 1)) for j in range(40))
# Adding this rounds a number to an integer, which is left in the sum's low bits.
_ROUNDER = 1.5 * 2.0**52
_SIGN = 1 << 63
_FRACTION = (1 << 52) - 1


def _economised(
    taylor: Callable[[int], Fraction], low: float, high: float, terms: int
) -> list[float]:
    """A Taylor series cut to `terms` by subtracting Chebyshev polynomials: near to minimax."""
    series = np.array([taylor(j) for j in range(terms + 12)])
    centre, half = Fraction(low + high) / 2, Fraction(high - low) / 2
    chebyshev = [np.array([Fraction(1)]), np.array([-centre / half, 1 / half])]
    while len(chebyshev) < len(series):
        doubled = np.convolve(2 * chebyshev[1], chebyshev[-1])
        chebyshev.append(doubled - np.append(chebyshev[-2], [0, 0]))
    for top in chebyshev[: terms - 1 : -1]:
        series = (series - series[-1] / top[-1] * top)[:-1]
    return [float(coefficient) for coefficient in series]


def _split(constant: Any, parts: int, bits: int) -> list[float]:
    """Floats that add up to `constant`, so short that their small multiples are exact."""
    pieces = []
    for _ in range(parts - 1):
        unit = Fraction(2) ** (math.frexp(constant)[1] - bits)
        pieces.append(float(round(constant / unit) * unit))
        constant -= Fraction(pieces[-1])
    return [*pieces, float(constant)]


_HALF_PI = _split(_PI / 2, 3, 38)
_LOG_2_PARTS = _split(_LOG_2, 2, 40)
_SIN = _economised(lambda j: Fraction(-((-1) ** j), math.factorial(2 * j + 3)), 0, 0.62, 6)
_COS = _economised(lambda j: Fraction(-((-1) ** j), math.factorial(2 * j + 2)), 0, 0.62, 7)
_EXP = _economised(lambda j: Fraction(1, math.factorial(j + 1)), -0.35, 0.35, 11)
_ATANH = _economised(lambda j: Fraction(2, 2 * j + 3), 0, 0.0295, 7)
_ATAN = _economised(lambda j: Fraction(-((-1) ** j), 2 * j + 3), 0, 0.172, 11)


def _repaired(ufunc: str, valid: Value, x: Value, fast: Value) -> Value:
    return x.trace.apply("repaired", ufunc, valid, fast, x)


def _horner(x: Value, coefficients: Sequence[float]) -> Value:
    value = multiply_add(x, coefficients[-1], coefficients[-2])
    for coefficient in coefficients[-3::-1]:
        value = multiply_add(x, value, coefficient)
    return value


def _words(x: Value) -> Any:
    return x.view(np.uint64)


def _rotated(r: Value, quarters: Value) -> tuple[Value, Value]:
    """sin and cos of r + quarters * pi/2, for |r| <= pi/4. `quarters` includes _ROUNDER."""
    square = r * r
    sine = multiply_add(r * square, _horner(square, _SIN), r)
    cosine = multiply_add(square, _horner(square, _COS), 1.0)
    odd, lower_half = _words(quarters) << 63, _words(quarters) << 62
    swap = r.trace.apply("sign_bit", odd)
    either: Any = np.where
    return (
        (_words(either(swap, cosine, sine)) ^ (lower_half & _SIGN)).view(np.float64),
        (_words(either(swap, sine, cosine)) ^ (lower_half & _SIGN) ^ odd).view(np.float64),
    )


def _sine_and_cosine(x: Value) -> list[Value]:
    quarters = multiply_add(x, 2 / math.pi, _ROUNDER)
    r = x
    for part in _HALF_PI:
        r = multiply_add(quarters - _ROUNDER, -part, r)
    sine, cosine = _rotated(r, quarters)
    return [
        _repaired(name, abs(x) < 2.0**15, x, fast)
        for name, fast in (("sin", sine), ("cos", cosine))
    ]


def on_circle(turns: Value) -> tuple[Value, Value]:
    """cos and sin of 2 pi turns, for turns from 0 to 1."""
    turns.trace.long_function_follows()
    quarters = multiply_add(turns, 4.0, _ROUNDER)
    sine, cosine = _rotated(
        multiply_add(quarters - _ROUNDER, -0.25, turns) * (2 * math.pi), quarters
    )
    return cosine, sine


def _exp(x: Value) -> Value:
    x.trace.long_function_follows()
    doublings = multiply_add(x, 1 / math.log(2), _ROUNDER)
    r = x
    for part in _LOG_2_PARTS:
        r = multiply_add(doublings - _ROUNDER, -part, r)
    scaled = _words(multiply_add(r, _horner(r, _EXP), 1.0)) + (_words(doublings) << 52)
    return _repaired("exp", abs(x) < 700.0, x, scaled.view(np.float64))


def log_of_normal_number(x: Value) -> Value:
    """x = 2^e (1 + f) with 1 + f within sqrt(2) of 1, and log(1 + f) = 2 atanh(f / (2 + f))."""
    x.trace.long_function_follows()
    low, one, integers = (int(np.float64(v).view(np.uint64)) for v in (0.5**0.5, 1.0, 2.0**52))
    shifted = _words(x) + (one - low)
    e = ((shifted >> 52) | integers).view(np.float64) - (2.0**52 + 1023)
    f = ((shifted & _FRACTION) + low).view(np.float64) - 1.0
    s = f / (2.0 + f)
    square = s * s
    return multiply_add(
        e, math.log(2), multiply_add(s, multiply_add(square, _horner(square, _ATANH), -f), f)
    )


def _log(x: Value) -> Value:
    fast = log_of_normal_number(x)
    return _repaired("log", (x > 1e-300) & (x < 1e300), x, fast)


def _arctan(x: Any) -> Any:
    size = abs(x)
    large, medium = size > math.sqrt(2) + 1, size > math.sqrt(2) - 1
    numerator = np.where(large, -1.0, np.where(medium, size - 1, size))
    r: Any = numerator / np.where(large, size, np.where(medium, size + 1, 1.0))
    angle = np.where(large, math.pi / 2, np.where(medium, math.pi / 4, 0.0))
    square = r * r
    return np.copysign(angle + multiply_add(r * square, _horner(square, _ATAN), r), x)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sine_and_cosine": _sine_and_cosine,
    "sin": lambda x: x.trace.apply("sine_and_cosine", x)[0],
    "cos": lambda x: x.trace.apply("sine_and_cosine", x)[1],
    "tan": lambda x: np.sin(x) / np.cos(x),
    "exp": _exp,
    "log": _log,
    "arctan": _arctan,
    "sign": lambda x: np.where(x > 0, 1.0, np.where(x < 0, -1.0, x)),
    # One instruction each. Unlike NumPy's, they pass on a NaN in the second place.
    "fmin": lambda a, b: np.where(a < b, a, b),
    "fmax": lambda a, b: np.where(a > b, a, b),
    # As NumPy's, these pass NaN on.
    "minimum": lambda a, b: np.where((a < b) | (a != a), a, b),
    "maximum": lambda a, b: np.where((a > b) | (a != a), a, b),
}
