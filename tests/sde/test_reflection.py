"""Skorokhod's reflection, against the laws that it must have on any grid."""

import math

import numpy as np
import pytest
from scipy import stats
from support import ENGINES, SIGNIFICANCE, assert_mean, simulated


@pytest.mark.parametrize("engine", ENGINES)
def test_a_reflected_brownian_motion_is_exact_on_four_steps(engine):
    x = simulated({"diffusion": 1, "reflect": [0, "inf"]}, k=2, paths=200_000, engine=engine)["x"]
    assert_mean(x, math.sqrt(2 / math.pi))
    assert stats.kstest(x, stats.halfnorm.cdf).pvalue > SIGNIFICANCE


def test_a_drift_into_an_upper_wall_gives_its_exponential_law():
    x = simulated({"drift": 2, "diffusion": 1, "reflect": ["-inf", 3], "T": 16}, k=2)["x"]
    assert stats.kstest(3 - x, stats.expon(scale=1 / 4).cdf).pvalue > SIGNIFICANCE


def test_two_walls_make_it_uniform():
    x = simulated({"diffusion": 1, "reflect": [-1, 1], "T": 8}, k=7)["x"]
    assert stats.kstest(x, stats.uniform(-1, 2).cdf).pvalue > SIGNIFICANCE


def test_a_jump_across_a_wall_ends_on_it_and_no_debt_remains():
    """The state is then the time since the last jump."""
    sde = {"drift": 1, "jump": "-100 * z", "compensate": "none", "reflect": [0, "inf"], "T": 20}
    x = simulated(sde, k=2, measure={"type": "poisson", "rate": 2})["x"]
    assert stats.kstest(x, stats.expon(scale=1 / 2).cdf).pvalue > SIGNIFICANCE


def test_only_its_own_state_is_reflected_and_functionals_see_the_wall():
    states = {"u": {"diffusion": {"W": 1}}, "v": {"diffusion": {"W": 1}, "reflect": [0, "inf"]}}
    quantities = {"lowest": "inf(u)", "of_v": "inf(v)"}
    found = simulated({"states": states}, k=3, paths=1000, quantities=quantities)
    np.testing.assert_allclose(found["v"], found["u"] - found["lowest"], atol=1e-12)
    assert (found["of_v"] == 0).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("drift", [1, -20])
def test_a_long_step_between_two_walls_ends_in_the_stationary_law(drift, engine):
    sde = {"drift": drift, "diffusion": 3, "x0": 1, "reflect": [0, 2], "T": 365}
    x = simulated(sde, k=2, engine=engine)["x"]
    rate = 2 * drift / 9
    assert ((x > 0) & (x < 2)).all()
    assert stats.kstest(np.expm1(rate * x) / np.expm1(rate * 2), "uniform").pvalue > SIGNIFICANCE
