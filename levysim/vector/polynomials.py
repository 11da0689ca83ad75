"""Coefficients and constants for the vector functions, derived in exact arithmetic."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from levysim.arrays import Lanes, multiply_add

PI = Fraction("3.14159265358979323846264338327950288419716939937510")
_LOG_TERMS = 40  # each is under a ninth of the last, so this gives 38 digits of log 2
_SPARE_TERMS = 12  # Taylor terms beyond those kept, which stand in for the whole function


def _logarithm(number: Fraction) -> Fraction:
    """By the series of 2 atanh(s), for a number from 1 to 2."""
    s = (number - 1) / (number + 1)
    terms = (2 * s ** (2 * j + 1) / (2 * j + 1) for j in range(_LOG_TERMS))
    return sum(terms, Fraction(0))


LOG_2 = _logarithm(Fraction(2))
LOG_10 = 3 * LOG_2 + _logarithm(Fraction(5, 4))


def economised(
    taylor: Callable[[int], Fraction], low: float, high: float, terms: int
) -> list[float]:
    """A polynomial with `terms` coefficients that is near to minimax on [low, high].

    `taylor(j)` is the function's coefficient of x^j. A longer Taylor series loses its top term,
    again and again, by subtracting a multiple of the Chebyshev polynomial of that degree. Of all
    polynomials with that top term, this is the smallest on the interval.
    """
    series = np.array([taylor(j) for j in range(terms + _SPARE_TERMS)])
    centre = Fraction(low + high) / 2
    half_width = Fraction(high - low) / 2
    # T0 = 1, T1 = (x - centre) / half_width, and T(n+1) = 2 T1 Tn - T(n-1).
    chebyshev = [np.array([Fraction(1)]), np.array([-centre / half_width, 1 / half_width])]
    while len(chebyshev) < len(series):
        doubled = np.convolve(2 * chebyshev[1], chebyshev[-1])
        chebyshev.append(doubled - np.append(chebyshev[-2], [0, 0]))
    for polynomial in reversed(chebyshev[terms:]):
        multiple = series[-1] / polynomial[-1]
        series = (series - multiple * polynomial)[:-1]
    return [float(coefficient) for coefficient in series]


def split(constant: Any, parts: int, bits: int) -> list[float]:
    """Floats that add up to `constant`.

    All but the last have only `bits` bits, so their products with numbers of 53 - `bits` are exact.
    """
    pieces = []
    for _ in range(parts - 1):
        _, exponent = math.frexp(constant)
        unit = Fraction(2) ** (exponent - bits)
        pieces.append(float(round(constant / unit) * unit))
        constant -= Fraction(pieces[-1])
    return [*pieces, float(constant)]


def horner(x: Lanes, coefficients: Sequence[Lanes]) -> Lanes:
    """The polynomial at x. Its coefficients, two or more, start with the constant."""
    value = multiply_add(x, coefficients[-1], coefficients[-2])
    for coefficient in reversed(coefficients[:-2]):
        value = multiply_add(x, value, coefficient)
    return value
