"""Emitted elementary functions, to a few units in the last place."""

import math

import numpy as np
import pytest
from scipy import special
from support import SEED, SPECIAL_FLOATS, assert_within_ulps, compiled_values


def arguments():
    random = np.random.default_rng(SEED)
    near_zeros = np.arange(1, 25_000) * (np.pi / 2)
    sizes = [random.uniform(0, 4, 10**5), 10 ** random.uniform(-300, 300, 10**5), near_zeros]
    sizes += [random.uniform(0, 800, 10**5), random.uniform(0, 4e4, 10**5)]
    sizes += [1 + random.normal(size=10**4) * 10 ** random.uniform(-16, -1, 10**4)]
    return np.concatenate([*sizes, *(-part for part in sizes), SPECIAL_FLOATS])


ULPS = {"sin": 3, "cos": 3, "exp": 3, "log": 3, "arctan": 3, "tan": 6, "log2": 2, "log10": 2}
ULPS |= dict.fromkeys(["expm1", "log1p", "sinh", "cosh", "tanh", "arcsin", "arccos"], 4)
ULPS |= dict.fromkeys(["arcsinh", "arccosh", "arctanh"], 4)


@pytest.mark.parametrize("name", ULPS)
def test_elementary_functions(name):
    x, function = arguments(), getattr(np, name)
    with np.errstate(all="ignore"):
        assert_within_ulps(compiled_values(function, x), function(x), ULPS[name])


@pytest.mark.parametrize("which", [0, 1])
def test_sine_and_cosine_of_one_argument(which):
    """They share their polynomials, which neither does alone."""
    x = arguments()
    with np.errstate(all="ignore"):
        values = compiled_values(lambda v: (np.sin(v), np.cos(v))[which], x)
        assert_within_ulps(values, (np.sin, np.cos)[which](x), 3)


def test_logarithms_of_whole_powers_are_whole():
    whole = np.arange(-22.0, 23)
    assert (compiled_values(np.log2, 2.0**whole) == whole).all()
    assert (compiled_values(np.log10, [float(f"1e{n:.0f}") for n in whole]) == whole).all()


@pytest.mark.parametrize(
    "number",
    [
        0.7,
        -1.3,
        2.99,
        3.01,
        1 / 3,
        17,
        -20,
        40.5,
        1.001,
        2,
        -2,
        0,
        1,
        pytest.param(1e4, marks=pytest.mark.slow),
    ],
)
def test_powers(number):
    x = np.append(arguments(), np.arange(-40, 40)) + 0.0
    with np.errstate(all="ignore"):
        assert_within_ulps(
            compiled_values(lambda v: np.power(v, number), x), libm_power(x, number), 4
        )
        assert_within_ulps(
            compiled_values(lambda v: np.power(number, v), x), libm_power(number, x), 4
        )


def libm_power(base, exponent):
    """In long doubles, which also keeps out NumPy's own approximations."""
    return np.power(np.longdouble(base), np.longdouble(exponent)).astype(float)


@pytest.mark.parametrize("name", ["erf", "erfc"])
def test_error_functions(name):
    x = np.append(arguments(), np.linspace(-30, 30, 10**5))
    expected = np.array([getattr(math, name)(argument) for argument in x])
    assert_within_ulps(compiled_values(getattr(special, name), x), expected, 7)
