"""Stable measures by their scale and beta, against SciPy's laws."""

import math

import numpy as np
import pytest
from scipy import stats
from support import SCORE, SEED

import levysim
from levysim.messages import Code
from levysim.plan.settings import fingerprint

PATHS = 20_000


def assert_stable(study, alpha, beta, scale, shift=0.0):
    sums = study.plan.solver("numpy").solve(SEED, range(PATHS)).ends[0, 0] - shift
    points = scale * np.array([-3, -1, -0.3, 0.2, 0.7, 1.5, 4])
    assert stats.levy_stable.parameterization == "S1"
    expected = stats.levy_stable.cdf(points, alpha, beta, scale=scale)
    observed = (sums[:, None] <= points).mean(axis=0)
    se = np.sqrt(expected * (1 - expected) / len(sums))
    assert (abs(observed - expected) <= SCORE * se).all(), (observed, expected)


def stable(alpha, beta, scale, **sde):
    return levysim.build(
        {
            "sde": sde,
            "measure": {"type": "stable", "alpha": alpha, "beta": beta, "scale": scale},
            "methods": {"AR": {"cutting": "fixed", "eps": scale / 20}},
            "grids": {"benchmark": 0},
        }
    )


@pytest.mark.parametrize(
    ("alpha", "beta", "scale", "compensate"),
    [
        (0.6, 0.5, 2, "none"),
        (0.6, 0, 2, "small"),
        (1, 0, 0.5, "small"),
        (1, 0.8, 1, "small"),
        (1, -0.7, 3, "small"),
        pytest.param(1.4, -0.6, 0.3, "all", marks=pytest.mark.slow),
        pytest.param(1.8, 0.9, 1e9, "all", marks=pytest.mark.slow),
    ],
)
def test_stable_has_scipys_law_without_a_warning(alpha, beta, scale, compensate):
    study = stable(alpha, beta, scale, compensate=compensate)
    assert not study.warnings
    assert_stable(study, alpha, beta, scale)


def test_the_drift_at_alpha_1_goes_with_the_coefficient():
    """Under S1, -2 L has the scale 2, the opposite beta, and a shift of (4 / pi) beta log 2."""
    states = {"a": {"jump": "b * z"}, "b": {"x0": -2}}
    study = stable(1, 0.8, 1, states=states, compensate="small")
    assert_stable(study, 1, -0.8, 2, shift=4 / math.pi * 0.8 * math.log(2))
    assert levysim.build(study.config).sde.states == study.sde.states


@pytest.mark.parametrize(
    ("alpha", "choice"), [(0.6, "none"), pytest.param(1.4, "all", marks=pytest.mark.slow)]
)
def test_another_law_than_scipys_is_told_with_its_drift(alpha, choice):
    study = stable(alpha, 0.5, 2, compensate="small")
    (warning,) = study.settings.warnings
    assert (warning.code, warning.facts["compensate"]) == (Code.STABLE_DRIFT_ADDED, choice)
    assert_stable(study, alpha, 0.5, 2, shift=warning.facts["drift"])


def test_a_jump_that_is_not_linear_is_told_that_it_lacks_the_drift():
    (warning,) = stable(1, 0.5, 1, jump="tanh(z)", compensate="small").settings.warnings
    assert warning.code is Code.STABLE_DRIFT_LEFT_OUT


def test_stable_by_c_keeps_its_stored_form_and_fingerprint():
    measure = {"type": "stable", "alpha": 1.5}
    config = levysim.build({"sde": {}, "measure": measure, "grids": {"benchmark": 0}}).config
    assert config["measure"] == {"type": "stable", "alpha": 1.5, "c": 1.0}
    assert fingerprint(config, "numba") == "ecc5d2d892cbe5eb"
