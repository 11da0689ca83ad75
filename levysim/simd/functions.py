"""Every ufunc that takes more than one instruction, built on `elementary`, within a few ulp.

A `Trace` looks a ufunc up in `FUNCTIONS`, and traces its formula in its place. The formulas are the
textbook identities, arranged so that no digits cancel near 0.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from levysim.arrays import Lanes, multiply_add
from levysim.simd import elementary, lookup
from levysim.simd.coefficients import LOG_2, LOG_10, economised, split
from levysim.simd.elementary import (
    LARGEST_EXPONENT,
    LARGEST_NORMAL,
    LOG_2_BITS,
    LOG_2_PARTS,
    SMALLEST_NORMAL,
    atanh_series,
    binary_parts,
    exp_in_range,
    exp_or_zero,
    expm1_in_range,
    horner,
    log_near_one,
    log_of_normal_number,
    logarithm,
    with_fallback,
    words,
)
from levysim.simd.trace import Value

_SATURATED = 40.0  # exp of minus this is lost beside 1
_LARGEST_TO_SQUARE = 1e150  # whose square is still a float
_GIVES_NAN = -2.0  # an argument of log1p that yields NaN without a call to the C library

_HALF_BITS = 26  # the product of two such numbers is exact
_HIGH_HALF = (1 << 64) - (1 << (53 - _HALF_BITS))  # the mask that leaves them
# The sizes of exponent for `_small_power`. A larger one would magnify its logarithm's rounding.
_TINY_POWER, _SMALL_POWER = 1e-9, 3.0
_POWER_DECADES = 300  # x and x^y within 10^± this are normal floats

_ERF_TERMS = 13  # these and erfc's are enough for the 7 ulp that are tested
_ERFC_TERMS = 23
_ERFC_CENTRE = 3.75  # the x that goes to the middle of the fit's interval
_ERFC_FIT_POINTS = 4096
_ERF_SATURATED = 6.0  # erfc of this is lost beside 1
_ERFC_UNDERFLOW = 30.0  # erfc of this rounds to 0
_NDTRI_NUMERATOR = (2.515517, 0.802853, 0.010328)
_NDTRI_DENOMINATOR = (1.0, 1.432788, 0.189269, 0.001308)


def _expm1(x: Lanes) -> Lanes:
    valid = x < LARGEST_EXPONENT
    fast = expm1_in_range(np.fmax(-_SATURATED, x))
    return with_fallback("expm1", valid, fast, x)


def _sinh(x: Lanes) -> Lanes:
    e = expm1_in_range(abs(x))
    valid = abs(x) < LARGEST_EXPONENT
    fast = np.copysign(0.5 * (e + e / (e + 1)), x)
    return with_fallback("sinh", valid, fast, x)


def _cosh(x: Lanes) -> Lanes:
    e = exp_in_range(abs(x))
    return with_fallback("cosh", abs(x) < LARGEST_EXPONENT, multiply_add(e, 0.5, 0.5 / e), x)


def _tanh(x: Lanes) -> Lanes:
    e = expm1_in_range(np.fmin(_SATURATED, abs(x + x)))
    return np.copysign(e / (e + 2), x)


def _log1p(x: Lanes) -> Lanes:
    total = 1 + x
    rough = log_of_normal_number(total)
    lost = x - (total - 1)  # to the rounding of the sum
    return logarithm("log1p", total, rough + lost / total, x)


def _arcsinh(x: Lanes) -> Lanes:
    size = np.log1p(abs(x) + x * x / (1 + np.sqrt(multiply_add(x, x, 1.0))))
    return with_fallback("arcsinh", abs(x) < _LARGEST_TO_SQUARE, np.copysign(size, x), x)


def _arccosh(x: Lanes) -> Lanes:
    fast = np.log1p(np.where(x < 1, _GIVES_NAN, (x - 1) + np.sqrt((x - 1) * (x + 1))))
    return with_fallback("arccosh", x < _LARGEST_TO_SQUARE, fast, x)


def _arctanh(x: Lanes) -> Lanes:
    ratio = np.where(abs(x) > 1, _GIVES_NAN, 2 * abs(x) / (1 - abs(x)))
    return np.copysign(0.5 * np.log1p(ratio), x)


def _halves(x: Lanes) -> tuple[Lanes, Lanes]:
    """Split x into its leading 26 bits, whose products are exact, and the rest."""
    high = (words(x) & _HIGH_HALF).view(np.float64)
    return high, x - high


def _long_log(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return log x as 26 leading bits and a rest, and also the one term that carries rounding.

    log x = e log 2 + f - f²/2 + cubic. The rest is that sum less the leading bits, with the large
    terms split so that they cancel exactly.
    """
    e, f = binary_parts(x)
    s, rest = atanh_series(f)
    half_square = 0.5 * f * f
    cubic = s * multiply_add(s * s, rest, half_square)
    high, _ = _halves(multiply_add(e, math.log(2), (f - half_square) + cubic))
    f_high, f_low = _halves(f)
    exact = multiply_add(-0.5 * f_high, f_high, multiply_add(e, LOG_2_PARTS[0], -high) + f)
    small = multiply_add(-0.5 * f_low, f + f_high, multiply_add(e, LOG_2_PARTS[1], cubic))
    return high, exact + small, cubic


def _log_to_base(ufunc: str, log_of_base: Fraction, x: Lanes) -> Lanes:
    """Return a logarithm that is rounded only once, so that powers of the base give integers."""
    high, low, _ = _long_log(x)
    leading, rest = split(1 / log_of_base, parts=2, bits=_HALF_BITS)
    fast = multiply_add(high, leading, multiply_add(high, rest, low * float(1 / log_of_base)))
    return logarithm(ufunc, x, fast, x)


def _small_power(x: Lanes, y: float) -> Lanes:
    """Return x^y for a small fractional y. Only the term e log 2 of log x needs extra digits."""
    e, f = binary_parts(x)
    leading, rest = split(Fraction(y) * LOG_2, parts=2, bits=LOG_2_BITS)
    size = exp_in_range(e * leading, multiply_add(log_near_one(f), y, e * rest))
    limit = 10 ** (_POWER_DECADES / max(abs(y), 1))
    is_usual = (x > 1 / limit) & (x < limit)
    at_zero = 0.0 if y > 0 else math.inf
    fast = np.where(is_usual, size, np.where(x == 0, at_zero, math.nan))
    valid = is_usual | ((x <= 0) & (x > -math.inf))
    return with_fallback("power", valid, fast, x, y)


def _power(base: Lanes, exponent: Lanes) -> Lanes:
    """Return exp(exponent log |base|), with doubled precision, since exp magnifies errors."""
    is_fixed_fraction = not isinstance(exponent, Value) and exponent % 1 != 0
    if is_fixed_fraction and _TINY_POWER < abs(exponent) < _SMALL_POWER:
        return _small_power(base, exponent)
    trace = (base if isinstance(base, Value) else exponent).trace
    x = base if isinstance(base, Value) else trace.constant(base)
    y = exponent if isinstance(exponent, Value) else trace.constant(exponent)
    high, low, cubic = _long_log(abs(x))
    y_high, y_low = _halves(y)
    size, in_range = exp_or_zero(y_high * high, multiply_add(y_low, high, y * low))
    valid = in_range & (abs(x) > SMALLEST_NORMAL) & (abs(x) < LARGEST_NORMAL)
    valid = valid & (abs(y * cubic) < 1)  # or y would magnify that term's rounding
    # A negative base has only whole powers.
    is_whole = np.floor(y) == y
    is_even = np.floor(0.5 * y) == 0.5 * y
    sign = np.where(is_whole, np.where(is_even, 1.0, -1.0), math.nan)
    fast = np.where(x > 0, size, np.where(x == 0, 0.0, sign * size))
    return with_fallback("power", valid | ((x == 0) & (y > 0)), fast, x, y)


@cache
def _erf_series() -> list[float]:
    """Return the coefficients of erf(x) / x in x², for |x| <= 1."""
    scale = Fraction("1.1283791670955125738961589031215451716881")  # 2 / sqrt(pi)

    def taylor(j: int) -> Fraction:
        return scale * (-1) ** j / (math.factorial(j) * (2 * j + 1))

    return economised(taylor, 0, 1, _ERF_TERMS)


@cache
def _erfc_series() -> list[float]:
    """Return the coefficients of (1 + 2x) exp(x²) erfc(x) in (x - c) / (x + c).

    That is smooth up to x = ∞. The fit has many more points than terms, so that it averages out
    SciPy's rounding.
    """
    u = chebyshev.chebpts1(_ERFC_FIT_POINTS)
    x = _ERFC_CENTRE * (1 + u) / (1 - u)
    values = (1 + 2 * x) * special.erfcx(x)
    series = np.zeros(_ERFC_TERMS)
    basis = chebyshev.chebvander(u, _ERFC_TERMS - 1)
    for _ in range(2):  # the second round corrects the rounding of the first
        residual = values - chebyshev.chebval(u, series)
        series += (basis * residual[:, None]).sum(axis=0) / (basis**2).sum(axis=0)
    return chebyshev.cheb2poly(series).tolist()


def _erfc_of_size(size: Lanes) -> tuple[Lanes, Lanes]:
    """Return erfc, and where it is valid. The square in exp(-size²) is split to keep digits."""
    high, low = _halves(size)
    bell, valid = exp_or_zero(-high * high, -low * (size + high))
    u = (size - _ERFC_CENTRE) / (size + _ERFC_CENTRE)
    return bell * horner(u, _erfc_series()) / multiply_add(size, 2.0, 1.0), valid


def _erf(x: Lanes) -> Lanes:
    tail, _ = _erfc_of_size(np.fmin(_ERF_SATURATED, abs(x)))
    return np.where(abs(x) < 1, x * horner(x * x, _erf_series()), np.copysign(1 - tail, x))


def _erfc(x: Lanes) -> Lanes:
    constant_beyond = np.where(x < 0, _ERF_SATURATED, _ERFC_UNDERFLOW)
    tail, valid = _erfc_of_size(np.fmin(constant_beyond, abs(x)))
    return with_fallback("erfc", valid, np.where(x < 0, 2 - tail, tail), x)


def _ndtri(p: Lanes) -> Lanes:
    """Return the normal quantile of 1e-300 < p < 1, to 1e-11.

    It starts within 5e-4, by Abramowitz and Stegun's 26.2.23, and adds three terms of its series.
    """
    tail = np.fmin(p, 1 - p)
    root = np.sqrt(-2 * np.log(tail))
    x = horner(root, _NDTRI_NUMERATOR) / horner(root, _NDTRI_DENOMINATOR) - root
    step = (tail - special.ndtr(x)) * math.sqrt(2 * math.pi) * np.exp(0.5 * x * x)
    x = x + step * (1 + step * (0.5 * x + step * (1 + 2 * x * x) / 6))
    return np.where(p < 0.5, x, -x)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sine_and_cosine": elementary.sine_and_cosine,
    "sin": partial(elementary.sine_or_cosine, "sin"),
    "cos": partial(elementary.sine_or_cosine, "cos"),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arctan": elementary.arctan,
    "arcsin": lambda x: np.arctan(x / np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: 2 * np.arctan(np.sqrt((1 - x) / (1 + x))),
    "exp": elementary.exp,
    "expm1": _expm1,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "log": elementary.log,
    "log1p": _log1p,
    "log2": partial(_log_to_base, "log2", LOG_2),
    "log10": partial(_log_to_base, "log10", LOG_10),
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "arctanh": _arctanh,
    "power": _power,
    "erf": _erf,
    "erfc": _erfc,
    "ndtr": lambda x: 0.5 * special.erfc(-math.sqrt(0.5) * x),
    "ndtri": _ndtri,
    "row_at": lookup.row_at,
    "sign": lambda x: np.where(x > 0, 1.0, np.where(x < 0, -1.0, x)),
    # One instruction each. Unlike NumPy's, they pass on a NaN in the second argument.
    "fmin": lambda a, b: np.where(a < b, a, b),
    "fmax": lambda a, b: np.where(a > b, a, b),
    # As NumPy's, these pass NaN on.
    "minimum": lambda a, b: np.where((a < b) | (a != a), a, b),
    "maximum": lambda a, b: np.where((a > b) | (a != a), a, b),
}
