"""What `check` says of the drift that compensation adds."""

import numpy as np
import pytest
from support import AR, EQUATION_CASES

import levysim
from levysim.report import compensation

UNIFORM = {"type": "density", "density": 1, "support": [1, 3]}


@pytest.mark.parametrize(
    ("name", "changes", "sentence"),
    [
        ("raw-merton", [], "not compensated"),
        (
            "raw-merton",
            ["sde.compensate=all"],
            f"adds {-300 * np.expm1(-0.1 + 0.15**2 / 2):.6g} to",
        ),
        ("poisson", ["sde.compensate=small", "measure.sizes=[1, 2]"], "adds -2 to"),
        (
            "cauchy",
            ["measure.c={plus: 1, minus: 0}", "methods.A={cutting: fixed, eps: 0.1}"],
            "-2.30259 for A",
        ),
    ],
)
def test_check_shows_the_drift_that_compensation_adds(invoke, name, changes, sentence):
    options = [word for change in changes for word in ("--set", change)]
    assert sentence in invoke("check", EQUATION_CASES / f"{name}.yaml", *options)


def test_compensation_is_stated_by_state_and_driver():
    states = {
        "S": {"x0": 10, "jump": {"J": "S * z", "K": "z^2"}},
        "v": {"jump": {"J": "z"}, "compensate": "none"},
    }
    drivers = {"J": UNIFORM, "K": UNIFORM}
    plan = levysim.build(
        {"sde": {"states": states}, "drivers": drivers, "methods": {"AR": AR}}
    ).plan
    advice = "to the drift. For raw jumps, set sde.states.S.compensate to none."
    assert compensation.description(plan) == [
        f"sde.states.S.jump.J: All jumps are compensated. At t = 0, S = 10, that adds -40 {advice}",
        "sde.states.v.jump.J: Jumps are not compensated: they add no drift.",
        "sde.states.S.jump.K: All jumps are compensated. At t = 0, S = 10, that adds -8.66667 "
        + advice,
    ]
