"""Ranges of expressions."""

import numpy as np
import pytest
from support import seeded_normals

from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.parser import parse
from levysim.expressions.tree import X


@pytest.mark.parametrize(
    "text",
    [
        "cos(x) - x^2",
        "x^3 / (1 + abs(x))",
        "1 / x",
        "2^-x * erfc(x)",
        "if(x < 0.2, -x, exp(x)) * (x <= 1)",
        "min(x, 0.3) * max(-x, x / 2) + floor(x)",
        "sqrt(max(x, 0)) - log(cosh(x))",
    ],
)
def test_a_range_holds_every_value(text):
    expression, (low, high) = parse(text, ("x",)), np.sort(2 * seeded_normals(2, 300), axis=0)
    values = expression.on_grid(x=np.linspace(low, high, 50))
    found = range_of(expression, {"x": Interval(low, high)})
    slack = 1e-12 * np.abs(values)
    assert ((found.low <= values + slack) & (values - slack <= found.high)).all()
    at_a_point = range_of(expression, {"x": Interval(low, low)})
    np.testing.assert_allclose(at_a_point, [values[0]] * 2, rtol=1e-12)
    assert range_of(X, {}) == (-np.inf, np.inf)
