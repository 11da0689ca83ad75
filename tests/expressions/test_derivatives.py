"""Derivatives against central differences."""

import numpy as np
import pytest

from levysim.expressions.derivatives import derivative
from levysim.expressions.parser import parse
from levysim.expressions.tree import ZERO
from levysim.expressions.vocabulary import FUNCTIONS

OF_SEVERAL = {"min", "max", "if", "besselk"}
TEXTS = [
    *(f"{name}(t * x)" for name in sorted(FUNCTIONS - OF_SEVERAL)),
    "x^t + t^x + x^x - x^3 / (1 + x) - t / x",
    "min(x^2, t) + max(x, 2 * t) * if(x > t, -x, x^2)",
    "besselk(x, t) + besselk(1, x)",
]


@pytest.mark.parametrize("text", TEXTS)
def test_a_derivative_is_the_slope(text):
    expression = parse(text, ("t", "x"))
    x = np.array([-2.3, -0.4, 0.3, 0.9, 1.7, 3.1])
    step = 1e-6
    slopes = (expression.on_grid(t=0.7, x=x + step) - expression.on_grid(t=0.7, x=x - step)) / (
        2 * step
    )
    is_defined = np.isfinite(slopes)
    assert is_defined.any()
    found = derivative(expression, "x").on_grid(t=0.7, x=x)
    np.testing.assert_allclose(found[is_defined], slopes[is_defined], rtol=1e-6, atol=1e-8)


def test_what_has_no_smooth_effect_gives_exactly_zero():
    assert derivative(parse("sin(t) * (x > 0) + floor(x)", ("t", "x")), "x") == ZERO
