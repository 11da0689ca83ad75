"""What `check` says of the drift that compensation adds."""

import numpy as np
import pytest
from support import EQUATION_CASES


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
