"""Where and when a path ends, and its path functionals up to then."""

import math

import numpy as np
import pytest
from scipy import stats
from support import ENGINES, SEED, assert_mean, findings_of, simulated

import levysim

COUNTER = {"type": "poisson", "rate": 2}


def test_a_crossing_between_nodes_ends_the_path_on_the_boundary():
    found = simulated({"diffusion": 1, "stop": "x >= 1"}, k=1, quantities={"end": "t"})
    has_ended = found["end"] < 1
    assert_mean(has_ended, 2 * stats.norm.sf(1))
    assert (found["x"][has_ended] == 1).all() and (found["x"][~has_ended] < 1).all()
    assert_mean(found["x"], 0)  # a stopped martingale


@pytest.mark.parametrize("stop", ["x > 0.3", "x >= 0.3", "x^3 < -0.1", "x - t > 0.1", "x * x > t"])
def test_a_quantity_finds_the_condition_true_where_the_path_has_ended(stop):
    quantities = {"holds": stop, "end": "t"}
    found = simulated({"diffusion": 1, "stop": stop}, k=5, paths=2000, quantities=quantities)
    assert found["holds"].any()
    np.testing.assert_array_equal(found["holds"], found["end"] < 1)


def test_a_jump_ends_it_beyond_the_boundary_at_the_jumps_time():
    sde = {"compensate": "none", "stop": "x > 2.5", "T": 40}
    found = simulated(sde, k=2, measure=COUNTER, quantities={"end": "t"})
    assert (found["x"] == 3).all()
    assert stats.kstest(found["end"], stats.gamma(3, scale=1 / 2).cdf).pvalue > 1e-4


@pytest.mark.parametrize("engine", ENGINES)
def test_path_functionals_end_with_the_path(engine):
    sde = {"drift": 2, "stop": "x >= 1.3", "t0": 5, "T": 6}
    quantities = {
        "end": "t",
        "highest": "sup(x)",
        "area": "integral(x)",
        "average": "mean(x)",
        "on_dates": "mean(x, 4)",
        "early": "at(5.25, x)",
        "late": "at(5.9, x)",
        "never": "first(x > 1.5) > T",
    }
    found = simulated(sde, k=2, paths=3, engine=engine, quantities=quantities)
    expected = [5.65, 1.3, 1.3 * 0.65 / 2, 0.65, 0.5, 0.5, 1.3, 1]
    np.testing.assert_allclose([found[name][0] for name in quantities], expected)


def test_a_system_rests_on_a_curved_boundary():
    states = {"x": {"diffusion": 1, "x0": 0.3}, "y": {"diffusion": 1, "x0": 0.4}}
    sde = {"states": states, "stop": "x^2 + y^2 >= 1", "T": 8}
    found = simulated(sde, k=12, paths=4000, quantities={"end": "t"})
    np.testing.assert_allclose(np.hypot(found["x"], found["y"]), 1, rtol=1e-9)
    assert_mean(found["end"], (1 - 0.25) / 2)
    assert_mean(found["x"] ** 2 - found["y"] ** 2, 0.3**2 - 0.4**2)  # it is harmonic


def test_a_stop_keeps_a_path_from_where_it_is_undefined():
    sde = {"diffusion": "sqrt(x)", "x0": 0.5, "stop": "x <= 0"}
    found = simulated(sde, k=10, paths=4000)
    assert_mean(found["x"] <= 0, math.exp(-2 * 0.5))  # Feller's branching diffusion


@pytest.mark.parametrize("engine", ENGINES)
def test_an_ended_path_keeps_its_state_at_later_times_and_shows_its_end(engine):
    config = {"sde": {"drift": 1, "stop": "x >= 0.3"}, "times": [0.2, 0.6, 1]}
    study = levysim.build(config | {"grids": {"benchmark": 6}, "monte_carlo": {"paths": 200}})
    outcome = levysim.simulate(study, engine=engine, every_node=True)
    (method,) = outcome.values
    np.testing.assert_allclose(outcome.values[method], np.tile([0.2, 0.3, 0.3], (200, 1)))
    times, values = outcome.nodes[method][0]
    np.testing.assert_allclose(values, np.minimum(times, 0.3))
    assert np.isclose(times, 0.3).any()


@pytest.mark.slow
def test_run_says_how_it_measures_and_gives_no_theorem():
    config = {
        "sde": {"drift": "-x", "diffusion": 1, "stop": "x > 1"},
        "measure": {"type": "truncated-stable", "alpha": 0.5},
        "grids": {"benchmark": 9, "coarse": [3, 4, 5]},
        "monte_carlo": {"paths": 2000, "seed": SEED},
    }
    results = levysim.run(levysim.build(config))
    assert "stops at its own time" in findings_of(results)
    assert "without stop" in findings_of(results)
    assert results.errors["error"].is_monotonic_decreasing
