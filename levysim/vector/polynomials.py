"""Coefficients and constants for the vector functions, derived in exact arithmetic."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from levysim.arrays import Lanes, multiply_add

PI = Fraction("3.14159265358979323846264338327950288419716939937510")


def _logarithm(number: Fraction) -> Fraction:
    s = (number - 1) / (number + 1)
    return sum((2 * s ** (2 * j + 1) / (2 * j + 1) for j in range(40)), Fraction(0))


LOG_2 = _logarithm(Fraction(2))
LOG_10 = 3 * LOG_2 + _logarithm(Fraction(5, 4))


def economised(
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


def split(constant: Any, parts: int, bits: int) -> list[float]:
    """Floats that add up to `constant`, so short that their small multiples are exact."""
    pieces = []
    for _ in range(parts - 1):
        unit = Fraction(2) ** (math.frexp(constant)[1] - bits)
        pieces.append(float(round(constant / unit) * unit))
        constant -= Fraction(pieces[-1])
    return [*pieces, float(constant)]


def horner(x: Lanes, coefficients: Sequence[Lanes]) -> Lanes:
    value = multiply_add(x, coefficients[-1], coefficients[-2])
    for coefficient in coefficients[-3::-1]:
        value = multiply_add(x, value, coefficient)
    return value
