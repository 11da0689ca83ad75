"""Constants and polynomial coefficients for the vector functions, derived in exact arithmetic."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

PI = Fraction("3.14159265358979323846264338327950288419716939937510")
_LOG_TERMS = 40  # each is under a ninth of the last, so this gives 38 digits of log 2
_SPARE_TERMS = 12  # Taylor terms beyond those kept, which stand in for the whole function


def _logarithm(number: Fraction) -> Fraction:
    """Return the logarithm of a number from 1 to 2, by the series of 2 atanh(s)."""
    s = (number - 1) / (number + 1)
    terms = (2 * s ** (2 * j + 1) / (2 * j + 1) for j in range(_LOG_TERMS))
    return sum(terms, Fraction(0))


LOG_2 = _logarithm(Fraction(2))
LOG_10 = 3 * LOG_2 + _logarithm(Fraction(5, 4))


def economised(
    taylor: Callable[[int], Fraction], low: float, high: float, terms: int
) -> list[float]:
    """Return `terms` coefficients of a nearly minimax polynomial, by Chebyshev economisation.

    `taylor(j)` is the function's coefficient of x^j. A longer Taylor series loses its top term,
    again and again, by subtracting a multiple of the Chebyshev polynomial of that degree. Of all
    polynomials with that top term, this is the smallest on [low, high].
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
    """Return floats that add up to `constant`, for Cody and Waite's argument reduction.

    All but the last have only `bits` bits, so their products with numbers of 53 - `bits` are exact.
    """
    pieces = []
    for _ in range(parts - 1):
        _, exponent = math.frexp(constant)
        unit = Fraction(2) ** (exponent - bits)
        pieces.append(float(round(constant / unit) * unit))
        constant -= Fraction(pieces[-1])
    return [*pieces, float(constant)]


def _sine_term(j: int) -> Fraction:
    """Return the coefficient of r^(2j) in (sin r - r) / r³."""
    return Fraction(-((-1) ** j), math.factorial(2 * j + 3))


def _cosine_term(j: int) -> Fraction:
    """Return the coefficient of r^(2j) in (cos r - 1) / r²."""
    return Fraction(-((-1) ** j), math.factorial(2 * j + 2))


def _exp_term(j: int) -> Fraction:
    """Return the coefficient of r^j in (exp r - 1) / r."""
    return Fraction(1, math.factorial(j + 1))


def _atanh_term(j: int) -> Fraction:
    """Return the coefficient of s^(2j) in (2 atanh s - 2 s) / s³."""
    return Fraction(2, 2 * j + 3)


def _atan_term(j: int) -> Fraction:
    """Return the coefficient of r^(2j) in (atan r - r) / r³."""
    return Fraction(-((-1) ** j), 2 * j + 3)


# Each interval just covers the reduced argument. The terms suffice for the 3 ulp that are tested.
SIN = economised(_sine_term, 0, 0.62, terms=6)  # (pi/4)²
WIDE_SIN = economised(_sine_term, 0, 2.468, terms=8)  # (pi/2)²
COS = economised(_cosine_term, 0, 0.62, terms=7)  # (pi/4)²
EXP = economised(_exp_term, -0.35, 0.35, terms=11)  # log(2) / 2
ATANH = economised(_atanh_term, 0, 0.0295, terms=7)  # ((sqrt 2 - 1) / (sqrt 2 + 1))²
ATAN = economised(_atan_term, 0, 0.172, terms=11)  # tan(pi/8)²
