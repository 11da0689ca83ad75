"""Tables and remainders: their values on both engines, and their use in every kind of formula."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from support import SCORE, SEED, case, compiled_values, seeded_estimate

import levysim
from levysim.expressions.curves import Curve
from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.parser import parse

TENT = {"tent": {"at": [0, 1, 2], "values": [0, 2, 0]}}
POISSON = {"type": "poisson", "rate": 1}
COUNT = {"compensate": "none", "tables": TENT}


def on_both_engines(expression, x):
    return expression.on_grid(x=x), compiled_values(lambda lanes: expression(x=lanes), x)


@pytest.mark.parametrize("is_step", [False, True])
@pytest.mark.parametrize("points", [1, 4, 50, 100_000])
def test_a_table_has_numpys_values(points, is_step):
    random = np.random.default_rng(SEED)
    at = np.sort(random.standard_cauchy(points))  # very uneven
    values = random.normal(size=points)
    some = at[:: 1 + points // 500]
    x = np.concatenate([some, np.nextafter(some, -np.inf), random.normal(size=500)])
    x = np.append(x, [at[-1], 1e308, -np.inf, np.inf])
    expected = np.interp(x, at, values)
    if is_step:
        expected = values[[max(np.count_nonzero(at <= point) - 1, 0) for point in x]]
    expression = parse("f(x)", ("x",), {"f": Curve(at, values, is_step)})
    for found in on_both_engines(expression, np.append(x, np.nan)):
        np.testing.assert_allclose(found, np.append(expected, np.nan), rtol=0, atol=1e-13)


def test_the_range_of_a_table_holds_its_peak():
    expression = parse("f(x)", ("x",), {"f": Curve(*TENT["tent"].values(), is_step=False)})
    low, high = range_of(expression, {"x": Interval(0.25, 1.5)})
    assert low <= 0.5 and high == 2


@pytest.mark.parametrize("divisor", [0.75, -2])
def test_a_remainder_is_pythons(divisor):
    x = np.linspace(-6, 6, 97)
    expected = [1 + 2 * value % divisor * 3 for value in x.tolist()]
    for found in on_both_engines(parse(f"1 + 2 * x % {divisor} * 3", ("x",)), x):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [("5% * x", "write 0.05 for 5%"), ("5% - x", "write 0.05"), ("x % 0", "division by 0")],
)
def test_what_is_no_remainder_is_refused(text, message):
    with pytest.raises(levysim.InputError, match=message):
        parse(text, ("x",))


def test_the_forward_under_a_curve_of_rates():
    outcome = levysim.estimate(case("events/curve"))
    assert outcome.converged
    assert outcome.estimates["value"][0] == pytest.approx(math.exp(0.105), rel=SCORE * 0.001)


@pytest.mark.parametrize(
    ("config", "quantity", "exact"),
    [
        ({"sde": {"drift": "t % 7 < 5", "T": 28}}, "x / 20", 1),
        ({"sde": {"drift": "tent(t)", "t0": 1, "T": 3, "tables": TENT}}, "x", 1),
        ({"sde": {"x0": "uniform(0, 0.5)", "tables": TENT}}, "tent(x)", 0.5),
        ({"sde": COUNT, "measure": {"type": "density", "density": "tent(z)"}}, "x / 2", 1),
        ({"sde": COUNT | {"jump": "tent(t) * z"}, "measure": POISSON}, "x", 1),
        ({"sde": COUNT, "measure": POISSON | {"intensity": "tent(t % 0.5)"}}, "x", 0.5),
        (
            # Brownian motion reaches the line 1 + 2 t, by Bachelier and Lévy's formula.
            {"sde": {"diffusion": 2, "stop": "x >= 1 + tent(t)", "tables": TENT}},
            "t < 1",
            norm.cdf(-1.5) + math.exp(-1) * norm.cdf(0.5),
        ),
    ],
    ids=["week", "drift", "quantity", "density", "jump", "intensity", "stop"],
)
def test_estimates_meet_exact_values(config, quantity, exact):
    tolerance = 0.01
    outcome = seeded_estimate(tolerance, **config, quantities={"q": quantity})
    assert outcome.converged
    assert abs(outcome.estimates["value"][0] - exact) < SCORE * tolerance


@pytest.mark.parametrize("engine", ["numpy", pytest.param("numba", marks=pytest.mark.slow)])
def test_a_system_reads_tables_in_events_stops_and_implicit_steps(engine):
    sde = {
        "states": {"a": {"drift": "tent(a)", "x0": 1.5}, "b": {"drift": 0}, "clock": {"drift": 1}},
        "events": [{"at": [0.5, 1], "set": {"b": "(b + tent(t)) % 2.5"}}],
        "stop": "clock % 4 >= 1.5",
        "tables": TENT,
        "T": 2,
    }
    config = {"sde": sde, "grids": {"benchmark": 2}, "methods": {"M": {"step": "implicit"}}}
    simulated = levysim.simulate(levysim.build(config, {"monte_carlo.paths": 1}), engine=engine)
    ends = {name: values[0] for name, values in simulated.states["M"].items()}
    # Each of three steps halves the way from a to 2.
    assert ends == pytest.approx({"a": 2 - 0.5 / 8, "b": 0.5, "clock": 1.5})
