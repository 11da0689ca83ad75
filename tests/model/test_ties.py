"""Ties of a lattice with a threshold, against whole numbers."""

import numpy as np
import pytest
from support import ENGINES, SEED

import levysim

RARE_CLAIMS = {"type": "normal", "rate": 1e-9, "mean": -1, "sd": 0.1}


def simulated(sde, measure, quantities, engine="numba", **more):
    config = {"sde": {"compensate": "none"} | sde, "measure": measure, "quantities": quantities}
    config |= {"grids": {"benchmark": 3}, "monte_carlo": {"paths": 500, "seed": SEED}} | more
    outcome = levysim.simulate(levysim.build(config), engine=engine)
    ((ends,), (values,)) = outcome.terminal.values(), outcome.quantities.values()
    return ends, values


def lattice(*sizes, rate=10):
    return {"type": "points", "sizes": list(sizes), "rates": rate}


@pytest.mark.parametrize("engine", ENGINES)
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


@pytest.mark.parametrize("engine", ENGINES)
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
    """So their stored paths stay good."""
    for config in (
        {"sde": {"compensate": "none"}, "measure": lattice(1, -2.5)},
        {"sde": {"diffusion": 1}, "measure": lattice(0.1)},
        {"sde": {"drift": 1.1, "compensate": "none"}, "measure": RARE_CLAIMS},
    ):
        quantities = {"q": "x >= 3", "r": "sup(x) > 2 and first(x < 0) < T"}
        assert levysim.build(config | {"quantities": quantities}).revision == 0
