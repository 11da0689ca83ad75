"""sin, cos, exp, log and atan as branch-free polynomials, within 3 ulp.

The C library's take one number at a time and would be nine tenths of a step's cost. They serve only
for arguments outside a polynomial's range.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from levysim.arrays import Lanes, multiply_add
from levysim.vector.polynomials import LOG_2, PI, economised, horner, split
from levysim.vector.trace import Value

# Adding this rounds a number to an integer, which is left in the sum's low bits.
_ROUNDER = 1.5 * 2.0**52
_SIGN = 1 << 63
_FRACTION = (1 << 52) - 1
LARGEST_EXPONENT = 700.0
_UNDERFLOW = -746.0


def _sine_term(j: int) -> Fraction:
    return Fraction(-((-1) ** j), math.factorial(2 * j + 3))


_HALF_PI = split(PI / 2, 3, 38)
LOG_2_PARTS = split(LOG_2, 2, 40)
_SIN = economised(_sine_term, 0, 0.62, 6)
_WIDE_SIN = economised(_sine_term, 0, 2.468, 8)
_COS = economised(lambda j: Fraction(-((-1) ** j), math.factorial(2 * j + 2)), 0, 0.62, 7)
_EXP = economised(lambda j: Fraction(1, math.factorial(j + 1)), -0.35, 0.35, 11)
_ATANH = economised(lambda j: Fraction(2, 2 * j + 3), 0, 0.0295, 7)
_ATAN = economised(lambda j: Fraction(-((-1) ** j), 2 * j + 3), 0, 0.172, 11)


def repaired(ufunc: str, valid: Lanes, fast: Lanes, *arguments: Lanes) -> Lanes:
    """`fast` where it is `valid`, and elsewhere the C library's value."""
    return fast.trace.apply("repaired", ufunc, valid, fast, *arguments)


def words(x: Value) -> Any:
    return x.view(np.uint64)


def _rotated(r: Value, quarters: Value) -> tuple[Value, Value]:
    """sin and cos of r + quarters * pi/2, for |r| <= pi/4. `quarters` includes _ROUNDER."""
    square = r * r
    sine = multiply_add(r * square, horner(square, _SIN), r)
    cosine = multiply_add(square, horner(square, _COS), 1.0)
    odd, lower_half = words(quarters) << 63, words(quarters) << 62
    swap = r.trace.apply("sign_bit", odd)
    either: Any = np.where
    return (
        (words(either(swap, cosine, sine)) ^ (lower_half & _SIGN)).view(np.float64),
        (words(either(swap, sine, cosine)) ^ (lower_half & _SIGN) ^ odd).view(np.float64),
    )


def _less_quarters(x: Value, quarters: Lanes) -> Lanes:
    """x - quarters * pi/2."""
    for part in _HALF_PI:
        x = multiply_add(quarters, -part, x)
    return x


def sine_and_cosine(x: Value) -> tuple[Value, Value]:
    quarters = multiply_add(x, 2 / math.pi, _ROUNDER)
    return _rotated(_less_quarters(x, quarters - _ROUNDER), quarters)


def wave(name: str, x: Value) -> Lanes:
    """sin or cos. Without the other, one longer polynomial is cheaper than their two short ones."""
    is_cosine = name == "cos"
    halves = (
        multiply_add(x, 1 / math.pi, 0.5) + _ROUNDER
        if is_cosine
        else multiply_add(x, 1 / math.pi, _ROUNDER)
    )
    whole = halves - _ROUNDER
    r = _less_quarters(x, multiply_add(whole, 2.0, -1.0) if is_cosine else whole + whole)
    sine = multiply_add(r * (r * r), horner(r * r, _WIDE_SIN), r)
    alone = (words(sine) ^ (words(halves) << 63)).view(np.float64)
    shared = x.trace.apply("sine_and_cosine", x)[is_cosine]
    fast = x.trace.either(shared, alone, partner=("sin" if is_cosine else "cos", x))
    return repaired(name, abs(x) < 2.0**15, fast, x)


def on_circle(turns: Value) -> tuple[Value, Value]:
    """cos and sin of 2 pi turns, for turns from -1 to 1."""
    turns.trace.long_function_follows()
    quarters = multiply_add(turns, 4.0, _ROUNDER)
    sine, cosine = _rotated(
        multiply_add(quarters - _ROUNDER, -0.25, turns) * (2 * math.pi), quarters
    )
    return cosine, sine


def _doublings(x: Value, low_part: Value | None = None) -> tuple[Lanes, Lanes]:
    """x + low_part = n log 2 + r. Returns n, in the place of a float's exponent, and r."""
    x.trace.long_function_follows()
    doublings = multiply_add(x if low_part is None else x + low_part, 1 / math.log(2), _ROUNDER)
    r = multiply_add(doublings - _ROUNDER, -LOG_2_PARTS[0], x)
    r = multiply_add(doublings - _ROUNDER, -LOG_2_PARTS[1], r if low_part is None else r + low_part)
    return words(doublings) << 52, r


def exp_in_range(x: Value, low_part: Value | None = None) -> Lanes:
    """exp(x + low_part), for a sum below LARGEST_EXPONENT in size."""
    exponent, r = _doublings(x, low_part)
    return (words(multiply_add(r, horner(r, _EXP), 1.0)) + exponent).view(np.float64)


def exp_or_zero(x: Value, low_part: Value | None = None) -> tuple[Lanes, Lanes]:
    """With where it is valid. That includes underflow, which is usual in a bell curve."""
    is_zero = x < _UNDERFLOW
    return np.where(is_zero, 0.0, exp_in_range(x, low_part)), is_zero | (abs(x) < LARGEST_EXPONENT)


def exp(x: Value) -> Lanes:
    fast, valid = exp_or_zero(x)
    return repaired("exp", valid, fast, x)


def expm1_in_range(x: Value) -> Lanes:
    exponent, r = _doublings(x)
    power = (exponent + int(np.float64(1).view(np.uint64))).view(np.float64)
    return multiply_add(power, r * horner(r, _EXP), power - 1.0)


def binary_parts(x: Value) -> tuple[Lanes, Lanes]:
    """The e and f in x = 2^e (1 + f), with 1 + f within sqrt(2) of 1."""
    x.trace.long_function_follows()
    low, one, integers = (int(np.float64(v).view(np.uint64)) for v in (0.5**0.5, 1.0, 2.0**52))
    shifted = words(x) + (one - low)
    e = ((shifted >> 52) | integers).view(np.float64) - (2.0**52 + 1023)
    return e, ((shifted & _FRACTION) + low).view(np.float64) - 1.0


def atanh_series(f: Lanes) -> tuple[Lanes, Lanes]:
    """The s and R in log(1 + f) = 2 atanh(s) = s (2 + s² R)."""
    s = f / (2.0 + f)
    return s, horner(s * s, _ATANH)


def log_near_one(f: Lanes) -> Lanes:
    """log(1 + f)."""
    s, rest = atanh_series(f)
    return multiply_add(s, multiply_add(s * s, rest, -f), f)


def log_of_normal_number(x: Value) -> Value:
    e, f = binary_parts(x)
    return multiply_add(e, math.log(2), log_near_one(f))


def logarithm(ufunc: str, of: Lanes, fast: Lanes, x: Lanes) -> Lanes:
    """`fast` is some logarithm of `of`, which may be negative in a branch that is not taken."""
    is_normal = (of > 1e-300) & (of < 1e300)
    fast = np.where(is_normal, fast, np.where(of == 0, -math.inf, math.nan))
    return repaired(ufunc, is_normal | (of <= 0), fast, x)


def log(x: Value) -> Lanes:
    return logarithm("log", x, log_of_normal_number(x), x)


def arctan(x: Lanes) -> Lanes:
    size = abs(x)
    large, medium = size > math.sqrt(2) + 1, size > math.sqrt(2) - 1
    numerator = np.where(large, -1.0, np.where(medium, size - 1, size))
    r: Any = numerator / np.where(large, size, np.where(medium, size + 1, 1.0))
    angle = np.where(large, math.pi / 2, np.where(medium, math.pi / 4, 0.0))
    square = r * r
    return np.copysign(angle + multiply_add(r * square, horner(square, _ATAN), r), x)
