"""The bridges of one step: how they depend on one another, and which boundary they meet first."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ive
from support import ENGINES, SIGNIFICANCE, assert_mean, case, simulated, truncated

import levysim

QUEUE = {"drift": -1, "reflect": [0, "inf"]}
INDEPENDENT_NOISES = {
    "two motions": ({"diffusion": 1}, {"diffusion": 1}),
    "orthogonal sums": ({"diffusion": {"W": 0.6, "B": 0.8}}, {"diffusion": {"W": 0.8, "B": -0.6}}),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("noises", INDEPENDENT_NOISES)
@pytest.mark.parametrize("times", [{}, {"times": [1000]}], ids=["at a node", "at a date"])
def test_independent_queues_stay_independent_on_long_steps(noises, times, engine):
    """Each has the exponential law of mean 1/2."""
    x, y = (QUEUE | noise for noise in INDEPENDENT_NOISES[noises])
    quantities = {"q": "at(900, x * y)" if times else "x * y"}
    sde = {"states": {"x": x, "y": y}, "T": 1000}
    found = simulated(sde, k=2, engine=engine, quantities=quantities, **times)
    assert_mean(found["q"], 0.25)
    assert stats.kstest(found["y"], stats.expon(scale=0.5).cdf).pvalue > SIGNIFICANCE


def test_simulate_finds_no_correlation_between_independent_queues():
    outcome = levysim.simulate(case("estimates/independent-walls"), workers=1)
    (ends,) = outcome.states.values()
    assert stats.spearmanr(ends["x"], ends["y"]).pvalue > SIGNIFICANCE
    assert_mean(ends["x"] * ends["y"], 0.25)


def test_passages_of_independent_states_are_independent():
    states = {"x": {"drift": -1, "diffusion": 1}, "y": {"drift": 1, "diffusion": 1}}
    quantities = {
        "both": "(sup(x) > 0.5) * (first(y < -0.5) < T)",
        "either": "first(x > 0.5 or y < -0.5) < T",
    }
    found = simulated({"states": states, "T": 1000}, k=2, quantities=quantities)
    assert_mean(found["both"], math.exp(-2))
    assert_mean(found["either"], 1 - (1 - math.exp(-1)) ** 2)


def test_the_small_jumps_of_independent_drivers_have_independent_bridges():
    states = {"x": QUEUE | {"jump": {"J": "z"}}, "y": QUEUE | {"jump": {"K": "z"}}}
    drivers = dict.fromkeys("JK", truncated(1.5, radius=0.1))
    methods = {"M": {"cutting": "fixed", "eps": 0.099}}
    found = simulated({"states": states, "T": 50}, k=2, drivers=drivers, methods=methods)
    assert stats.spearmanr(found["x"], found["y"]).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("noise", [{"W": 1}, {"W": 1, "B": 2}])
def test_states_on_one_noise_have_the_same_extremes(noise, engine):
    states = {
        name: {"diffusion": {motion: factor * size for motion, size in noise.items()}}
        for name, factor in {"x": 1, "double": 2, "opposite": -1}.items()
    }
    quantities = {
        "a": "sup(x)",
        "b": "sup(double)",
        "c": "inf(opposite)",
        "d": "first(x >= 1) <= T",
    }
    found = simulated({"states": states}, k=2, paths=500, engine=engine, quantities=quantities)
    np.testing.assert_allclose(found["b"], 2 * found["a"], atol=1e-9)
    np.testing.assert_allclose(found["c"], -found["a"], atol=1e-9)
    np.testing.assert_array_equal(found["d"], found["a"] >= 1)


@pytest.mark.parametrize(("correlation", "angle"), [(0.5, 2 * math.pi / 3), (-0.5, math.pi / 3)])
def test_correlated_states_leave_a_quadrant_as_brownian_motion_leaves_a_wedge(correlation, angle):
    """The start is on the wedge's bisector, and the Bessel series is that of Iyengar (1985)."""
    sde = {"states": {name: {"diffusion": 1} for name in "xy"}, "correlation": {"x y": correlation}}
    found = simulated(sde, k=5, paths=100_000, quantities={"q": "max(sup(x), sup(y)) < 1"})
    radius = 1 / math.sin(angle / 2)
    n = np.arange(1, 40, 2)
    orders = n * math.pi / angle
    bessels = ive((orders - 1) / 2, radius**2 / 4) + ive((orders + 1) / 2, radius**2 / 4)
    survival = math.sqrt(2 / math.pi) * radius * (np.sin(n * math.pi / 2) / n * bessels).sum()
    assert_mean(found["q"], survival)


def test_the_engines_agree_and_functionals_leave_the_states_as_they_are():
    states = {"x": {"diffusion": 1, "jump": "z"}, "y": {"diffusion": "cos(x)", "jump": "z^2"}}
    settings = {"k": 3, "paths": 100, "measure": truncated(1.2)}
    quantities = {"q": "sup(x) + inf(y) + sup(x + y)"}
    compiled, vectorised = (
        simulated({"states": states}, engine=engine, quantities=quantities, **settings)
        for engine in ENGINES
    )
    np.testing.assert_allclose(compiled["q"], vectorised["q"], atol=1e-9)
    np.testing.assert_allclose(compiled["y"], simulated({"states": states}, **settings)["y"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("drift", [0, 1, -2])
def test_a_long_step_leaves_an_interval_by_its_scale_function(drift, engine):
    sde = {"drift": drift, "diffusion": 1, "x0": 0.3, "stop": "x <= 0 or x >= 1", "T": 1000}
    x = simulated(sde, k=2, engine=engine)["x"]
    assert_mean(x, math.expm1(-0.6 * drift) / math.expm1(-2 * drift) if drift else 0.3)


def test_neither_of_two_like_states_wins_a_race_by_its_index():
    states = {name: {"drift": 1, "diffusion": 1} for name in "xy"}
    sde = {"states": states, "stop": "x >= 1 or y >= 1", "T": 100}
    assert_mean(simulated(sde, k=2)["x"] == 1, 0.5)


def test_the_range_of_a_brownian_motion_has_fellers_mean_square_on_four_steps():
    found = simulated({"diffusion": 1}, k=2, paths=100_000, quantities={"q": "sup(x) - inf(x)"})
    assert_mean(found["q"] ** 2, 4 * math.log(2))


# A Brownian motion reaches the line 1 + t by t = 1 with this probability.
REACHES_THE_LINE = stats.norm.cdf(-2) + math.exp(-2) / 2
NARROW_BANDS = ["abs(x - 1 - t) < 1e-6", "x > 1 + t and x < 1.000001 + t"]


@pytest.mark.parametrize("band", NARROW_BANDS)
def test_a_narrow_band_that_moves_is_met_between_the_nodes(band):
    passage = simulated({"diffusion": 1}, k=2, quantities={"q": f"first({band}) <= T"})
    assert_mean(passage["q"], REACHES_THE_LINE)
    stopped = simulated({"diffusion": 1, "stop": band}, k=2, quantities={"q": "t < T"})
    assert_mean(stopped["q"], REACHES_THE_LINE)


def test_a_stop_on_a_straight_line_has_no_bias_on_any_grid():
    sde = {"diffusion": 1, "stop": "x > 1 + t"}
    assert_mean(simulated(sde, 2, 100_000, quantities={"q": "t < T"})["q"], REACHES_THE_LINE)


def test_the_distance_from_a_moving_point_falls_to_zero_between_the_nodes():
    found = simulated({"diffusion": 1}, k=2, quantities={"q": "inf(abs(x - 1 - t))"})
    assert_mean(found["q"] < 1e-9, REACHES_THE_LINE)


def test_a_stopped_path_does_not_pass_a_moving_boundary_of_two_parts():
    sde = {"states": {name: {"diffusion": 1} for name in "xy"}, "stop": "exp(x) > 2 + t and y > -9"}
    found = simulated(sde, k=4, paths=2000, quantities={"q": "sup(min(exp(x) - 2 - t, y + 9))"})
    # Newton's steps leave a little. Evaluating the last step at its middle time would leave 1/64.
    assert 0 <= found["q"].max() < 1e-3
