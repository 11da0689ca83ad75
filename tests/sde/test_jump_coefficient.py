"""The splitting of c into factors."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from levysim.expressions.parser import ExpressionError, parse
from levysim.measures.measure import Measure
from levysim.sde.equation import JumpTerm, Sde
from levysim.sde.jump_coefficient import JumpCoefficient
from levysim.sde.state import State

VARIABLES = ("t", "x", "z")


def sde_with_jump(text):
    """Factoring does not look at the measure, so this one has no mass."""
    term = JumpTerm("", Measure(None, None), (parse(text, VARIABLES),))
    return Sde((State(),), brownian_terms=(), jump_terms=(term,))


def coefficient_of(sde):
    """Return it even if it is 0, which `sde.jump_coefficients` leaves out."""
    (term,) = sde.jump_terms
    (expression,) = term.coefficients
    return JumpCoefficient(expression, state=0, driver=0, measure=term.measure, probe=sde.probe)


@pytest.mark.parametrize(
    ("text", "factors"),
    [
        *(
            (text, True)
            for text in (
                "z",
                "0",
                "-x * z / (1 + t)",
                "x * exp(z) - x",
                "z + x * z",
                "exp(x + z) - exp(x)",
            )
        ),
        *(
            (text, True)
            for text in (
                "abs(x * z)^0.8",
                "x * z + z / 2",
                "(t * x * z)^2",
                "2 * x * z - x * z^2 / 3",
                "exp(x - t) * z",
                "if(t < 0.5, x * z, 3 * x * z)",
                "if(z > 0, x * z, 0)",
                "z * (t < 0.5 and z > 0.1)",
            )
        ),
        *(
            (text, False)
            for text in (
                "atan(x * z)",
                "sin(x + z) - sin(x)",
                "x + z",
                "cos(x + t) * z",
                "(x * z)^0.5",
                "z < x",
                "if(t < 0.5, sqrt(x) * z, 0)",
            )
        ),
    ],
)
def test_which_coefficients_factor(text, factors):
    sde = sde_with_jump(text)
    assert sde.is_separable == coefficient_of(sde).is_separable == factors


expressions = st.recursive(
    st.sampled_from(["t", "x", "z", "x", "z", "2", "0.5"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-**/"), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "abs", "sign", "sin", "-"]), inner)
        | st.builds("if({} < 0.4, {}, {})".format, inner, inner, inner | st.just("0"))
        | st.builds("({})^{}".format, inner, st.sampled_from(["2", "-1", "0.5"]))
    ),
    max_leaves=8,
)


@pytest.mark.slow
@settings(max_examples=500)
@given(expressions)
def test_the_factors_multiply_back_to_the_coefficient(text):
    try:
        jump = coefficient_of(sde_with_jump(text))
    except ExpressionError:
        return
    point = {"t": 0.31, "x": -0.77, "z": 0.43}
    parts = (
        [jump.state_factor, jump.size_factor] if jump.is_separable else [jump.without_time_factor]
    )
    product = math.prod(float(part.on_grid(**point)) for part in [jump.time_factor, *parts])
    if np.isfinite(whole := jump.expression.on_grid(**point)) and abs(whole) < 1e12:
        assert product == pytest.approx(whole, rel=1e-9, abs=1e-12)
    assert jump.time_factor.variables <= {"t"} and jump.size_factor.variables <= {"z"}
