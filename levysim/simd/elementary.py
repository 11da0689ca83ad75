"""sin, cos, exp, log and atan as branch-free polynomials, within 3 ulp.

The C library's functions take one number at a time, and would be nine tenths of a step's cost. They
serve only as a fallback, for arguments outside a polynomial's range.

Each function reduces its argument to a small r by an identity, such as exp(n log 2 + r) =
2^n exp(r), and takes a polynomial in r. Signs and powers of 2 are put in by working on a float's
bits: from the top, 1 of sign, 11 of exponent (plus 1023) and 52 of fraction.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from levysim.arrays import Lanes, multiply_add
from levysim.simd import coefficients
from levysim.simd.coefficients import LOG_2, PI, split
from levysim.simd.trace import Value

# Adding this rounds a number to an integer, which is left in the sum's low bits.
_ROUNDER = 1.5 * 2.0**52
_SIGN_SHIFT = 63
_SIGN = 1 << _SIGN_SHIFT
_FRACTION_BITS = 52
_FRACTION = (1 << _FRACTION_BITS) - 1
_EXPONENT_BIAS = 1023

LARGEST_EXPONENT = 700.0  # exp of ± this is still a normal float, which ends near ±708
_UNDERFLOW = -746.0  # exp of less than this rounds to 0
# Round bounds inside the normal floats, whose bits `binary_parts` can read.
SMALLEST_NORMAL, LARGEST_NORMAL = 1e-300, 1e300
# A 38-bit piece of pi/2 times a count below 2^15 fits a float's 53 bits, and so is exact.
_LARGEST_ANGLE = 2.0**15
_HALF_PI = split(PI / 2, parts=3, bits=38)
LOG_2_BITS = 40  # leaves room in a product for any float's exponent
LOG_2_PARTS = split(LOG_2, parts=2, bits=LOG_2_BITS)


def horner(x: Lanes, terms: Sequence[Lanes]) -> Lanes:
    """Return Σ terms[j] x^j, for two or more terms."""
    value = multiply_add(x, terms[-1], terms[-2])
    for coefficient in reversed(terms[:-2]):
        value = multiply_add(x, value, coefficient)
    return value


def with_fallback(ufunc: str, valid: Lanes, fast: Lanes, *arguments: Lanes) -> Lanes:
    """Return `fast` where it is `valid`, and elsewhere the C library's ufunc(*arguments)."""
    return fast.trace.apply("fallback", ufunc, valid, fast, *arguments)


def _bits_of(number: float) -> int:
    return int(np.float64(number).view(np.uint64))


def words(x: Value) -> Any:
    """Return the floats' bits as 64-bit integers."""
    return x.view(np.uint64)


def _rotated(r: Value, quarters: Value) -> tuple[Value, Value]:
    """Return sin and cos of r + quarters pi/2, for |r| <= pi/4. `quarters` includes _ROUNDER."""
    square = r * r
    sine = multiply_add(r * square, horner(square, coefficients.SIN), r)
    cosine = multiply_add(square, horner(square, coefficients.COS), 1.0)
    # The count's two lowest bits, each moved to the sign bit.
    odd = words(quarters) << _SIGN_SHIFT
    lower_half = words(quarters) << (_SIGN_SHIFT - 1)
    # A quarter turn takes (sin, cos) to (cos, -sin), and a half turn changes both signs.
    swap = r.trace.apply("sign_bit", odd)
    where: Any = np.where
    turned_sine = (words(where(swap, cosine, sine)) ^ (lower_half & _SIGN)).view(np.float64)
    turned_cosine = (words(where(swap, sine, cosine)) ^ (lower_half & _SIGN) ^ odd).view(np.float64)
    return turned_sine, turned_cosine


def _reduced_angle(x: Value, quarters: Lanes) -> Lanes:
    """Return x - quarters pi/2, piece by piece, so that the cancellation loses no digits."""
    for piece in _HALF_PI:
        x = multiply_add(quarters, -piece, x)
    return x


def sine_and_cosine(x: Value) -> tuple[Value, Value]:
    quarters = multiply_add(x, 2 / math.pi, _ROUNDER)
    return _rotated(_reduced_angle(x, quarters - _ROUNDER), quarters)


def _sine_or_cosine_alone(x: Value, is_cosine: bool) -> Lanes:
    """Return sin x or cos x, as ± sin r for |r| <= pi/2.

    With n half turns, sin(r + n pi) and cos(r + n pi - pi/2) are both (-1)^n sin r.
    """
    if is_cosine:
        halves = multiply_add(x, 1 / math.pi, 0.5) + _ROUNDER
        quarters = multiply_add(halves - _ROUNDER, 2.0, -1.0)
    else:
        halves = multiply_add(x, 1 / math.pi, _ROUNDER)
        n = halves - _ROUNDER
        quarters = n + n
    r = _reduced_angle(x, quarters)
    square = r * r
    sine = multiply_add(r * square, horner(square, coefficients.WIDE_SIN), r)
    return (words(sine) ^ (words(halves) << _SIGN_SHIFT)).view(np.float64)


def sine_or_cosine(name: str, x: Value) -> Lanes:
    """Return sin x or cos x. If only one is needed, one long polynomial beats two short ones."""
    alone = _sine_or_cosine_alone(x, is_cosine=name == "cos")
    sine, cosine = x.trace.apply("sine_and_cosine", x)
    if name == "cos":
        fast = x.trace.either(cosine, alone, partner=("sin", x))
    else:
        fast = x.trace.either(sine, alone, partner=("cos", x))
    return with_fallback(name, abs(x) < _LARGEST_ANGLE, fast, x)


def on_circle(turns: Value) -> tuple[Value, Value]:
    """Return cos and sin of 2 pi turns, for turns from -1 to 1."""
    turns.trace.long_function_follows()
    quarters = multiply_add(turns, 4.0, _ROUNDER)
    turns_left = multiply_add(quarters - _ROUNDER, -0.25, turns)
    sine, cosine = _rotated(turns_left * (2 * math.pi), quarters)
    return cosine, sine


def _reduced_exponent(x: Value, low_part: Value | None = None) -> tuple[Lanes, Lanes]:
    """Return the n and r in x + low_part = n log 2 + r, with n in a float's exponent bits."""
    x.trace.long_function_follows()
    total = x if low_part is None else x + low_part
    doublings = multiply_add(total, 1 / math.log(2), _ROUNDER)
    n = doublings - _ROUNDER
    r = multiply_add(n, -LOG_2_PARTS[0], x)
    if low_part is not None:  # only after the cancellation, or its digits would be lost
        r = r + low_part
    r = multiply_add(n, -LOG_2_PARTS[1], r)
    return words(doublings) << _FRACTION_BITS, r


def exp_in_range(x: Value, low_part: Value | None = None) -> Lanes:
    """Return exp(x + low_part), for a sum below LARGEST_EXPONENT in size."""
    exponent, r = _reduced_exponent(x, low_part)
    exp_r = multiply_add(r, horner(r, coefficients.EXP), 1.0)
    return (words(exp_r) + exponent).view(np.float64)


def exp_or_zero(x: Value, low_part: Value | None = None) -> tuple[Lanes, Lanes]:
    """Return exp, and where it is valid. That includes underflow, which is usual in exp(-x²)."""
    is_zero = x < _UNDERFLOW
    fast = np.where(is_zero, 0.0, exp_in_range(x, low_part))
    valid = is_zero | (abs(x) < LARGEST_EXPONENT)
    return fast, valid


def exp(x: Value) -> Lanes:
    fast, valid = exp_or_zero(x)
    return with_fallback("exp", valid, fast, x)


def expm1_in_range(x: Value) -> Lanes:
    """Return exp(x) - 1 as 2^n (exp r - 1) + (2^n - 1), which keeps its digits near 0."""
    exponent, r = _reduced_exponent(x)
    power = (exponent + _bits_of(1.0)).view(np.float64)
    return multiply_add(power, r * horner(r, coefficients.EXP), power - 1.0)


def binary_parts(x: Value) -> tuple[Lanes, Lanes]:
    """Return the e and f in x = 2^e (1 + f), with 1 + f within a factor √2 of 1."""
    x.trace.long_function_follows()
    low = _bits_of(0.5**0.5)
    # With this added, the exponent's field steps up at sqrt(2) times each power of 2.
    shifted = words(x) + (_bits_of(1.0) - low)
    # An integer k in the fraction of 2^52 makes the float 2^52 + k.
    carrier = 2.0**_FRACTION_BITS
    biased = ((shifted >> _FRACTION_BITS) | _bits_of(carrier)).view(np.float64)
    e = biased - (carrier + _EXPONENT_BIAS)
    f = ((shifted & _FRACTION) + low).view(np.float64) - 1.0
    return e, f


def atanh_series(f: Lanes) -> tuple[Lanes, Lanes]:
    """Return the s and R in log(1 + f) = 2 atanh(s) = s (2 + s² R)."""
    s = f / (2.0 + f)
    return s, horner(s * s, coefficients.ATANH)


def log_near_one(f: Lanes) -> Lanes:
    """Return log(1 + f) as f + s (s² R - f). Since 2 s = f - s f, the leading term is exact."""
    s, rest = atanh_series(f)
    return multiply_add(s, multiply_add(s * s, rest, -f), f)


def log_of_normal_number(x: Value) -> Value:
    e, f = binary_parts(x)
    return multiply_add(e, math.log(2), log_near_one(f))


def logarithm(ufunc: str, of: Lanes, fast: Lanes, x: Lanes) -> Lanes:
    """Return ufunc(x), given `fast`: some logarithm of `of` that is valid for normal numbers.

    `of` may be negative in a branch that is not taken, so that case needs no fallback.
    """
    is_normal = (of > SMALLEST_NORMAL) & (of < LARGEST_NORMAL)
    fast = np.where(is_normal, fast, np.where(of == 0, -math.inf, math.nan))
    return with_fallback(ufunc, is_normal | (of <= 0), fast, x)


def log(x: Value) -> Lanes:
    return logarithm("log", x, log_of_normal_number(x), x)


def arctan(x: Lanes) -> Lanes:
    """Return atan x, from atan |x| = angle + atan r with the nearest of 0, pi/4 and pi/2."""
    size = abs(x)
    large = size > math.sqrt(2) + 1  # tan(3 pi/8)
    medium = size > math.sqrt(2) - 1  # tan(pi/8)
    numerator = np.where(large, -1.0, np.where(medium, size - 1, size))
    denominator = np.where(large, size, np.where(medium, size + 1, 1.0))
    r: Any = numerator / denominator
    angle = np.where(large, math.pi / 2, np.where(medium, math.pi / 4, 0.0))
    square = r * r
    return np.copysign(angle + multiply_add(r * square, horner(square, coefficients.ATAN), r), x)
