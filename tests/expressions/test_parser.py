"""The expression language."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from levysim.expressions.parser import ExpressionError, parse
from levysim.expressions.vocabulary import FUNCTIONS

VARIABLES = ("t", "x", "z")
POINT = {"t": 0.3, "x": 0.7, "z": -0.4}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -0.49),
        ("2^3^2", 512),
        ("2**-1 * x", 0.35),
        ("1 - x - t", 0),
        ("x / 2 / 7", 0.05),
        ("x² × 2 − t", 0.68),
        ("e^x + Pi", math.exp(0.7) + math.pi),
        ("SIN(X)", math.sin(0.7)),
        ("kappa * abs(z)^1.5", 2 * 0.4**1.5),
        ("min(x, t, 1) + max(z, 0) + sign(z)", -0.7),
        ("ln(x) + sqrt(t)", math.log(0.7) + math.sqrt(0.3)),
        ("arcsin(x) + acosh(2) + atanh(z)", math.asin(0.7) + math.acosh(2) + math.atanh(-0.4)),
        ("cot(x) + sech(t) + asec(2)", 1 / math.tan(0.7) + 1 / math.cosh(0.3) + math.pi / 3),
        ("(x > 0.5) + 2 * (x <= 0.7) + 4 * (t >= 0.4) + 8 * (z < z)", 3),
        ("0.2 < t < 0.31 ≤ x", 1),
        ("0.2 < t < 0.25", 0),
        ("x + 1 < 2 * t", 0),
        ("x > 1 and t > 0 or z < 0", 1),
        ("x > 1 AND (t > 0 or z < 0)", 0),
        ("5 * (x and z) + (0 or t)", 6),
        ("if(z > 0, log(z), x) + if(z, 1, 2)", 1.7),
        ("z > 0 and sqrt(z) < 1", 0),
        ("(z > 0) * exp(-z) / z^1.5 + exp(1e4 * x) * (1 + sign(z))", 0),
        ("if(kappa > 2, 1 / (kappa - 2), x) + (kappa < 3 or 1/0)", 1.7),
        ("floor(z) + gamma(5) + gamma(x + 1) / gamma(x)", 23.7),
        ("erf(x) + 2 * erfc(x)", 2 - math.erf(0.7)),
        ("besselk(0.5, x)", math.sqrt(math.pi / 1.4) * math.exp(-0.7)),
        ("1e-3 + .5 + 2.", 2.501),
    ],
)
def test_values(text, value):
    found = parse(text, VARIABLES, {"kappa": 2}).on_grid(**POINT)
    assert found == pytest.approx(value, rel=1e-15, abs=1e-15)


def test_a_condition_does_not_hide_an_undefined_value():
    for text in ("sqrt(z) < 1", "if(log(z), 1, 2)", "x > 0 and sqrt(z) > 1"):
        assert np.isnan(parse(text, VARIABLES).on_grid(**POINT))


def test_a_parameter_may_be_named_like_a_later_function():
    parameters = {"gamma": 3, "floor": 0.5, "if": 2, "or": 4}
    assert parse("gamma * gamma(gamma) + floor + if * or", (), parameters).constant == 14.5


@pytest.mark.parametrize(
    ("text", "advice", "column"),
    [
        ("2x", "write 2*x", 1),
        ("x (1 + t)", "write x*(", 2),
        ("1 + sni(x)", "unknown function 'sni'", 4),
        ("kapa * x", "did you mean 'kappa'", 0),
        ("x * z", "may use only t, x", 4),
        ("T - t", "unknown name 'T'", 0),
        ("sin x", "write sin(...)", 0),
        ("sin(x", "closing bracket", 5),
        ("|x|", "abs(...)", 0),
        ("1,5 * x", "with a point", 1),
        ("9^9^9^9", "limit", 2),
        ("x + 1/0", "undefined", 5),
        ("__import__('os')", "unknown function", 0),
        ("heaviside(x)", "a condition is 0 or 1", 0),
        ("bar(x)", "unknown function 'bar': the functions include", 0),
        ("x = 1", "compare with", 2),
        ("if(x, 1)", "write if(condition, a, b)", 0),
        ("normal(0, 1)", "only in sde.x0", 0),
        ("x.real", "unexpected '.'", 1),
    ],
)
def test_a_mistake_is_pointed_at(text, advice, column):
    with pytest.raises(ExpressionError) as caught:
        parse(text, ("t", "x"), {"kappa": 2})
    reason, shown, caret = str(caught.value).split("\n")
    assert advice in reason
    assert (shown, caret) == (f"    {text}", " " * (4 + column) + "^")


@pytest.mark.parametrize(
    "text",
    [
        "x+" * 2000 + "x",
        "(" * 500 + "x" + ")" * 500,
        "-" * 900 + "x",
        "x+" * 900 + "x",
        "x^" * 900 + "x",
    ],
)
def test_size_and_depth_are_limited(text):
    with pytest.raises(ExpressionError, match="limit"):
        parse(text, VARIABLES)


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.text(max_size=30)
    | st.lists(
        st.sampled_from([*sorted(FUNCTIONS)[:9], *"xtz()+-*/^,.e129 ", "**", "1e999"]), max_size=20
    ).map("".join)
)
def test_any_text_gives_an_expression_or_a_clean_error(text):
    try:
        expression = parse(text, VARIABLES)
    except ExpressionError as error:
        assert "^" in str(error)
    else:
        assert expression.on_grid(**POINT).shape == ()
