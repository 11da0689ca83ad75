"""The key `sde.interpretation`."""

import math

import numpy as np
import pytest
from support import assert_mean, simulated

import levysim
from levysim.expressions.parser import parse
from levysim.expressions.writing import written
from levysim.report import checking
from levysim.report.document import markdown

STRATONOVICH = {"interpretation": "stratonovich"}


def test_the_chain_rule_is_the_ordinary_one():
    """X = exp(t W) would need the drift W X, so dX = t X ∘ dW is exp(∫ t dW), from t0 = 1."""
    sde = STRATONOVICH | {"diffusion": "t * x / 2", "x0": 1, "t0": 1, "T": 2}
    assert_mean(simulated(sde, k=9)["x"], math.exp(7 / 24))


def test_a_correlation_adds_its_cross_term():
    states = {"a": {"diffusion": 1}, "b": {"diffusion": "a"}}
    sde = STRATONOVICH | {"states": states, "correlation": {"a b": -0.6}}
    assert_mean(simulated(sde, k=4)["b"], -0.3)


def test_a_square_root_leaves_its_bound():
    """The solution is W² / 4."""
    sde = STRATONOVICH | {"diffusion": "sqrt(x)", "bounds": [0, "inf"]}
    assert_mean(simulated(sde, k=12, paths=4000)["x"], 0.25)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"jump": "x * z"}, "Marcus"),
        ({"diffusion": "1 + (x > 0.3)"}, "local time"),
        ({"diffusion": "2 + sign(x)"}, "local time"),
    ],
)
def test_what_has_no_drift_is_refused(changes, reason):
    sde = STRATONOVICH | {"diffusion": "x", "x0": 1}
    measure = {"type": "poisson", "rate": 1}
    with pytest.raises(levysim.InputError, match=reason):
        levysim.build({"sde": sde | changes, "measure": measure})


@pytest.mark.parametrize("diffusion", ["if(x > 0.3, x, 0.3)", "1 + abs(x)", "x * (t > 0.5)"])
def test_a_kink_is_no_step(diffusion):
    built = levysim.build({"sde": STRATONOVICH | {"diffusion": diffusion, "x0": 1}})
    assert built.sde.states[0].drift.on_grid(t=1.0, x=2.0) in (1.0, 1.5)


def test_check_prints_the_drift():
    built = levysim.build({"sde": STRATONOVICH | {"states": {"S": {"diffusion": "sin(S)"}}}})
    assert "the drift of S gains 0.5 * sin(S) * cos(S)." in markdown(
        checking.blocks(built.plan)
    ).replace("\\", "")
    assert levysim.build(built.config).sde == built.sde


@pytest.mark.parametrize(
    "text",
    [
        "1 - (x - 2) / (3 * x)",
        "(-x)^2 - -x^-2",
        "(x^2)^x * -(1 + x)",
        "if(x < 1, min(x, 2), (x > 1) * 3)",
    ],
)
def test_a_written_expression_reads_back(text):
    expression = parse(text, ("x",))
    x = np.array([0.5, 1.5])
    again = parse(written(expression, {}), ("x",))
    np.testing.assert_allclose(again.on_grid(x=x), expression.on_grid(x=x))
