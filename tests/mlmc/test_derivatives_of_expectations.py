"""Derivatives by a parameter, against closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from support import ENGINES, ROOT, SCORE, SEED, slow

import levysim
from levysim.mlmc import difference_step
from levysim.plan.difference import KINK, QUOTIENT, SHIFTS, TRUNCATION, Difference, Sides

GBM = {"drift": "0.05 * x", "diffusion": "0.2 * x", "x0": "a"}
COUNT = {"compensate": "none"}
PAIR = {"states": {"y": {"diffusion": 1}, "w": {"diffusion": 1}}, "correlation": {"y w": "a"}}


def estimate(sde, value, at, tolerance, measure=None, keys=None, **options):
    """Differentiate by the parameter a."""
    config = {
        "sde": sde | {"parameters": sde.get("parameters", {}) | {"a": at}},
        "measure": measure,
        "quantities": {"q": {"value": value, "derivative": "a"} | (keys or {})},
        "tolerance": tolerance,
        "monte_carlo": {"seed": SEED},
    }
    return levysim.estimate(config, workers=1, **options)


def assert_right(outcome, truth):
    table = outcome.estimates
    assert outcome.converged
    assert (abs(table["value"] - truth) <= SCORE * table["se"] + table["bias"] + 1e-9).all()


def difference_of(outcome, name="q"):
    (by_quantity,) = outcome.record["differences"].values()
    return by_quantity[name]


@pytest.mark.parametrize("sides", Sides)
def test_a_stencil_is_exact_on_a_cubic_and_bounds_the_plain_quotients_bias(sides):
    step = 0.1
    theta = 2 + step * np.array(SHIFTS[sides])
    rows = Difference("a", step, sides, ()).rows(list(theta[:, None] ** 3))[:, 0]
    assert rows[QUOTIENT] == pytest.approx(12) and rows[KINK] == 0
    assert abs(rows[TRUNCATION]) >= (1 if sides is Sides.BOTH else 3) * step**2


def test_a_stencil_measures_half_of_a_kink():
    theta = 0.1 * np.array(SHIFTS[Sides.BOTH])[:, None]
    rows = Difference("a", 0.1, Sides.BOTH, ()).rows(list(np.maximum(theta, 0) + theta**2))
    assert rows[KINK] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("sde", "value", "at", "truth", "measure"),
    [
        pytest.param(GBM, "x > 100", 100, norm.pdf(0.15) / 20, None, id="digital"),
        pytest.param({"diffusion": 1}, "first(x > a) <= 1", 1, -2 * norm.pdf(1), None, id="first"),
        pytest.param(
            {"drift": "a", "diffusion": 1, "stop": "x > 1"},
            "t < T",
            0,
            2 * norm.sf(1),
            None,
            id="stop",
        ),
        pytest.param({"diffusion": 1, "x0": "a"}, "x > 1000", 1000, norm.pdf(0), None, id="far"),
        pytest.param({"x0": "normal(a, 1)"}, "x^2", 1, 2, None, id="random start"),
        pytest.param(PAIR, "y * w", -0.5, 1, None, id="correlation"),
        pytest.param({"diffusion": 1, "T": "a"}, "x^2", 2, 1, None, id="horizon"),
        pytest.param(
            {"diffusion": 1, "events": [{"at": 0.5, "set": {"x": "a * x"}}]},
            "x^2",
            2,
            2,
            None,
            id="event",
        ),
        pytest.param(
            {"drift": "b", "parameters": {"b": "a^2"}}, "x", 3, 6, None, id="defined by it"
        ),
        pytest.param(COUNT, "x^2", 3, 7, {"type": "poisson", "rate": "a"}, id="measure"),
        pytest.param(
            COUNT | {"x0": 2},
            "x",
            0.5,
            2 * math.exp(0.5),
            {"type": "poisson", "rate": 1, "intensity": "a * x"},
            id="intensity",
        ),
    ],
)
def test_a_parameter_acts_wherever_it_stands(sde, value, at, truth, measure):
    assert_right(estimate(sde, value, at, "4%", measure), truth)


def test_a_digital_at_the_median_keeps_a_narrow_step_in_the_noise():
    """A step that turns the noise round hardly moves this digital, and gives the wrong sign."""
    noise, horizon, strike = 0.125, 2.63, 0.9875
    sde = {"drift": "-0.0155 * x", "diffusion": "a * x", "x0": 1, "T": horizon}
    outcome = estimate(sde, f"x > {strike}", noise, 0.045)
    deviation = noise * math.sqrt(horizon)
    d2 = (-math.log(strike) - 0.0155 * horizon) / deviation - deviation / 2
    assert_right(outcome, -norm.pdf(d2) * (d2 + deviation) / noise)
    assert difference_of(outcome)["step"] < noise / 3


@pytest.mark.parametrize("engine", [ENGINES[0], slow(ENGINES[1])])
def test_a_family_has_a_derivative_for_each_member(engine):
    keys = {"for": {"u": [0, 1], "K": [90, 110]}}
    outcome = estimate(GBM, "max(at(u, x) - K, 0)", 100, 0.02, keys=keys, engine=engine)
    at_the_end = math.exp(0.05) * norm.cdf(np.log(100 / np.array([90, 110])) / 0.2 + 0.35)
    assert_right(outcome, [1, 0, *at_the_end])


@pytest.mark.parametrize(
    ("sde", "value", "at", "truth", "sides"),
    [({"diffusion": "sqrt(a)"}, "cos(x)", 0, -0.5, "above"), (PAIR, "y * w", 1, 1, "below")],
)
def test_at_the_edge_of_its_range_a_parameter_has_one_side(sde, value, at, truth, sides):
    outcome = estimate(sde, value, at, "5%")
    assert_right(outcome, truth)
    assert difference_of(outcome)["sides"] == sides and difference_of(outcome)["step"] > 1e-4


def test_a_step_that_is_too_wide_is_narrowed(monkeypatch):
    def too_wide(search, widest=math.inf):
        return search._allowed(min(2.0, widest))

    monkeypatch.setattr(difference_step.StepSearch, "study", too_wide)
    outcome = estimate({"diffusion": 1}, "x > a", 0, "3%")
    assert_right(outcome, -norm.pdf(0))
    assert 0 < difference_of(outcome)["bias"] <= outcome.estimates["bias"][0]


@pytest.mark.parametrize(("drift", "value"), [("sin(a) / 100", "x > 0"), (0, "x > -sin(a) / 100")])
def test_a_step_is_narrower_than_a_wave_that_the_noise_dwarfs(drift, value):
    assert_right(
        estimate({"drift": drift, "diffusion": 1}, value, 1000, 5e-4),
        norm.pdf(math.sin(1000) / 100) * math.cos(1000) / 100,
    )


@pytest.mark.parametrize("value", ["x > a", "first(x > 1e4 + a) <= 1"])
def test_a_level_at_0_takes_its_step_from_the_noise(value):
    outcome = estimate({"diffusion": 1e4}, value, 0, "10%")
    assert_right(outcome, -(norm.pdf(0) if value == "x > a" else 2 * norm.pdf(1)) / 1e4)
    assert difference_of(outcome)["step"] > 100


def test_a_kink_has_no_derivative_and_a_value_beside_it_has():
    sde = {"drift": "abs(a - 1)"}
    at_the_kink = estimate(sde, "x", 1, 0.01).estimates.iloc[0]
    assert at_the_kink["caveat"] == "no-derivative" and not at_the_kink["converged"]
    assert at_the_kink["ci_low"] < -0.99 and at_the_kink["ci_high"] > 0.99
    assert_right(estimate(sde, "x", 1.001, 0.01), 1)


def test_a_parameter_that_cannot_be_moved_is_refused():
    with pytest.raises(levysim.InputError, match=r"(?s)a cannot be moved.*whole m"):
        estimate({"diffusion": 1}, "sup(x, a)", 4, 0.1)


def test_derivatives_stand_among_plain_quantities_and_resume(tmp_path, no_figures):
    quantities = {
        "by_a": {"value": "x^2", "derivative": "a"},
        "plain": "x^2",
        "by_b": {"value": "x^2", "derivative": "b", "exact": 6},
    }
    sde = {"drift": "a", "diffusion": "b", "parameters": {"a": 1, "b": 3}}
    config = {"sde": sde, "quantities": quantities, "tolerance": 0.3}
    first, again = (levysim.estimate(config, workers=1, out=tmp_path / "out") for _ in range(2))
    assert_right(first, [2, 10, 6])
    assert first.estimates["exact"].fillna(0).tolist() == [0, 0, 6]
    assert again.estimates.equals(first.estimates) and again.record["paths_simulated"] == 0
    simulated = levysim.simulate(config | {"grids": {"benchmark": 2}}, workers=1)
    assert [list(each) for each in simulated.quantities.values()] == [["plain"]]
    assert "by_a, by_b" in " ".join(simulated.warnings)


@pytest.mark.slow
def test_the_vega_of_batess_model():
    outcome = levysim.estimate(levysim.load(ROOT / "tests/cases/everyday/vega.yaml"))
    assert_right(outcome, 35.68)
    assert np.hypot(*outcome.estimates[["se", "bias"]].iloc[0]) <= 0.01 * 36.5
