"""Ties of a lattice with a threshold, against whole numbers."""

import math

import numpy as np
import pytest
import support
from support import ENGINES, SEED, assert_mean

import levysim
from levysim.storage.migrations import revision_of

RARE_CLAIMS = {"type": "normal", "rate": 1e-9, "mean": -1, "sd": 0.1}


def simulated(sde, measure, quantities, engine="numba", **more):
    config = {"sde": {"compensate": "none"} | sde, "measure": measure, "quantities": quantities}
    config |= {"grids": {"benchmark": 3}, "monte_carlo": {"paths": 500, "seed": SEED}} | more
    outcome = levysim.simulate(levysim.build(config), engine=engine)
    ((ends,), (values,)) = outcome.terminal.values(), outcome.quantities.values()
    return ends, values


def lattice(*sizes, rate=10):
    return {"type": "points", "sizes": list(sizes), "rates": rate}


@pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=pytest.mark.slow)])
def test_a_lattice_of_tenths_goes_as_one_of_whole_numbers(engine):
    """The same seed gives the same jumps, whose sum is exact if their size is 1."""
    quantities = [
        "x >= 3 * u",
        "x > 3 * u",
        "x <= 0",
        "x < 0",
        "sign(x)",
        "if(x, 1, 0)",
        "floor(x / u)",
        "x^2 >= 9 * u^2",
        "sup(x) >= 3 * u and inf(x) > -3 * u",
        "sup(x) - x > u",
        "min(first(x > 3 * u), T)",
        "integral(x > 0)",
        "at(0.5, x) >= x",
        "mean(x, 3) > u",
        "first(x >= 3 * u * (1 + (t < 0.5))) <= T",
        "at(0.7, x >= 10 * u * t - 4 * u)",
    ]
    named = {f"q{i}": text for i, text in enumerate(quantities)}
    whole, tenths = (
        simulated({"parameters": {"u": unit}}, lattice(unit, -unit), named, engine)[1]
        for unit in (1, 0.1)
    )
    for name, text in named.items():
        assert np.ptp(whole[name]) > 0
        np.testing.assert_allclose(tenths[name], whole[name], atol=1e-12, err_msg=text)


@pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=pytest.mark.slow)])
def test_a_queue_neither_falls_below_zero_nor_passes_its_cap(engine):
    def queue(unit):
        sde = {"jump": f"if(z > 0, z * (x < {8 * unit}), z * (x > 0))"}
        return simulated(sde, lattice(unit, -unit, rate=50), {"q": "x"}, engine)[0] / unit

    assert set(queue(1)) == set(range(9))
    np.testing.assert_allclose(queue(0.1), queue(1), atol=1e-9)


def test_the_allowance_is_no_more_than_rounding():
    thresholds = {"tie": "x >= 1", "above": "x >= 1 + 1e-11", "below": "x > 1 - 1e-11"}
    ends, values = simulated({}, lattice(0.1), thresholds)
    count = np.round(10 * ends)
    assert (values["tie"] == (count >= 10)).all() and (values["below"] == (count >= 10)).all()
    assert (values["above"] == (count >= 11)).all() and (count == 10).any()


@pytest.mark.parametrize(
    ("sde", "measure", "quantity"),
    [
        ({"x0": 1e15}, lattice(1), "x < 1e15 + 1000 and x > 1e15 - 1"),
        ({"jump": "-x * z", "x0": 1}, lattice(0.9, rate=30), "x > 0"),
        ({"drift": "-60 * x", "x0": 1}, lattice(0.1, rate=0.5), "x > 0"),
        ({"drift": 0.1, "T": 10}, [], "x >= 1 and x <= 1"),
        (
            {"drift": 0.1, "T": 10},
            {"type": "double-exponential", "rate": 1, "p": 1, "eta": 1},
            "x >= 1",
        ),
        ({"drift": 0.1, "T": 20}, RARE_CLAIMS, "first(x >= 1) <= 10 and at(5, x) <= 0.5"),
        ({"drift": 0.1, "T": 10}, RARE_CLAIMS, "sup(x) >= 1"),
        ({"drift": 0.1, "T": 10}, RARE_CLAIMS, "sup(x) <= 1"),
        ({"drift": "exp(30 * t)"}, [], "at(0.1, x) > 0.5 and x < 1e308"),
        ({"jump": "z * (t > 0.6)", "drift": 0}, lattice(0.1, rate=100), "floor(10 * x) >= 10 * x"),
        ({"diffusion": 0.001, "x0": 1}, [], "mean(x > 0, 9) >= 1"),
    ],
    ids=str,
)
def test_what_is_certain_in_exact_arithmetic_holds(sde, measure, quantity):
    assert (simulated(sde, measure, {"q": quantity}, grids={"benchmark": 8})[1]["q"] == 1).all()


def test_capped_claims_make_a_lattice():
    claims = {"type": "density", "density": 10, "support": [1, 2]}
    ends, values = simulated({"jump": "min(z, 0.1)"}, claims, {"q": "first(x >= 1) <= T"})
    assert (values["q"] == (np.round(10 * ends) >= 10)).all()


def test_a_compensated_lattice_ties_at_the_end():
    ends, values = simulated({"compensate": "all"}, lattice(0.1), {"q": "x >= 0", "r": "x > 0"})
    count = np.round(10 * ends)
    assert (values["q"] == (count >= 0)).all() and (values["r"] == (count > 0)).all()


def test_whole_numbers_and_densities_are_compared_as_typed():
    """Their stored paths therefore stay valid."""
    for config in (
        {"sde": {"compensate": "none"}, "measure": lattice(1, -2.5)},
        {"sde": {"diffusion": 1}, "measure": lattice(0.1)},
        {"sde": {"drift": 1.1, "compensate": "none"}, "measure": RARE_CLAIMS},
    ):
        quantities = {"q": "x >= 3", "r": "sup(x) > 2 and first(x < 0) < T"}
        assert revision_of(levysim.build(config | {"quantities": quantities}).settings) == 0


CLAIMS = {"type": "exponential", "rate": 0.5, "mean": 1}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("speed", [1, 0.1, 1e-5 / 3])
def test_a_drift_that_meets_a_deadline_exactly_is_neither_early_nor_late(speed, engine):
    """Only the path without claims arrives by then."""
    sde = {"drift": speed, "jump": f"-{speed} * z", "compensate": "none", "T": 3}
    passage = f"first(x >= {speed})"
    quantities = {
        "before": f"{passage} < 1",
        "by": f"{passage} <= 1",
        "strictly": f"first(x > {speed}) <= 1",
        "periods": f"floor(min({passage}, 1.5))",
    }
    found = support.simulated(sde, 3, 4000, engine, measure=CLAIMS, quantities=quantities)
    assert not found["before"].any()
    assert_mean(found["by"], math.exp(-0.5))
    np.testing.assert_array_equal(found["strictly"], found["by"])
    assert (found["periods"] == 1).all()


def test_an_estimate_tells_before_a_deadline_from_by_it():
    outcome = levysim.estimate(support.case("estimates/deadline-met-exactly"), workers=1)
    before, by = outcome.estimates["value"]
    assert outcome.converged and before == 0
    assert by == pytest.approx(math.exp(-0.5), abs=0.03)


@pytest.mark.parametrize("k", [2, 5, 9])
def test_a_stock_that_runs_out_just_at_the_horizon_has_not_ended_before_it(k):
    sde = {"drift": -0.1, "jump": "z", "compensate": "none", "x0": 0.7, "stop": "x <= 0", "T": 7}
    assert not support.simulated(sde, k, 500, measure=CLAIMS, quantities={"q": "t < T"})["q"].any()


def test_a_telegraph_process_reaches_its_front_just_in_time():
    states = {"x": {"drift": "v"}, "v": {"x0": 0.1, "jump": "-2 * v"}}
    quantities = {"before": "first(x >= 0.07) < 0.7", "by": "first(x >= 0.07) <= 0.7"}
    flips = {"type": "poisson", "rate": 1}
    sde = {"states": states, "compensate": "none"}
    found = support.simulated(sde, 4, measure=flips, quantities=quantities)
    assert not found["before"].any()
    assert_mean(found["by"], math.exp(-0.7))


def test_a_deadline_that_no_drift_meets_stays_as_typed():
    sde = {"drift": 1, "jump": "-z", "compensate": "none", "x0": 1, "T": 5}
    study = levysim.build({"sde": sde, "measure": CLAIMS, "quantities": {"q": "first(x < 0) < 2"}})
    assert study.settings.dates == (2,)
