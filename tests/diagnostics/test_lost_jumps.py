"""A quantity that hangs on jumps which no grid draws is refused, and its neighbours are not."""

import math

import pytest
from diagnosed import codes_of, facts_of
from scipy import special
from support import SEED, case, seeded_estimate, sides

import levysim
from levysim.messages import Code

GAMMA = {"type": "tempered-stable", "alpha": 0, "c": sides(1, 0), "lambda": 1}
RAW = {"compensate": "none"}
DEATHS = {"type": "poisson", "rate": 1, "intensity": "x"}
POPULATION = RAW | {"jump": -1, "x0": 10**6}


def assert_refused(outcome, cause):
    assert set(outcome.estimates["caveat"]) == {"lost-jumps"}
    assert (outcome.estimates["bias"] == math.inf).all()
    assert {Code.LOST_JUMPS, cause} <= codes_of(outcome)


def assert_right(outcome, truth, tolerance):
    assert outcome.converged
    assert outcome.estimates["value"][0] == pytest.approx(truth, rel=3 * tolerance)


@pytest.mark.parametrize(
    ("name", "cause", "facts"),
    [
        ("log-of-gamma", Code.JUMPS_TOO_SMALL, {"radius": 1e-30}),
        ("large-count", Code.JUMPS_TOO_MANY, {"key": "measure"}),
    ],
)
def test_an_estimate_names_the_jumps_that_it_lacks(name, cause, facts):
    outcome = levysim.estimate(case(f"estimates/{name}"), workers=1)
    assert_refused(outcome, cause)
    assert facts.items() <= facts_of(outcome, cause).items()


@pytest.mark.parametrize("name", ["log-of-gamma", "large-count"])
def test_simulate_marks_such_a_mean(name):
    outcome = levysim.simulate(case(f"estimates/{name}", {"grids.benchmark": 8}), workers=1)
    assert list(outcome.record["quantity_caveats"]["DC"].values()) == ["lost-jumps"]
    assert Code.LOST_JUMPS_OF_A_MEAN in codes_of(outcome)


def test_jumps_may_be_lost_in_the_rounding_of_the_start():
    """The gamma process rises at once, but on half of the paths by less than 1e-16."""
    sde = RAW | {"x0": 1, "T": 0.02}
    outcome = seeded_estimate("5%", sde=sde, measure=GAMMA, quantities={"q": "x > 1"})
    assert_refused(outcome, Code.JUMPS_TOO_SMALL)


@pytest.mark.parametrize(
    ("sde", "quantity", "truth"),
    [
        ({"T": 0.5}, "log(x)", special.digamma(0.5)),
        ({"T": 0.02}, "x < 1e-6", special.gammainc(0.02, 1e-6)),
        ({"T": 0.02, "drift": 50}, "1 / x", special.hyperu(1, 2 - 0.02, 1)),
    ],
)
def test_a_gamma_process_is_answered_where_its_least_jumps_do_not_matter(sde, quantity, truth):
    outcome = seeded_estimate("2%", sde=RAW | sde, measure=GAMMA, quantities={"q": quantity})
    assert_right(outcome, truth, 0.02)


def test_a_busy_queue_is_not_taken_for_its_fluid_limit():
    """Its mean length is 1, and that of the fluid limit is 0."""
    sde = RAW | {"jump": {"arrivals": 1, "services": -1}, "reflect": [0, "inf"]}
    rates = {"arrivals": 1e6, "services": 2e6}
    drivers = {name: {"type": "poisson", "rate": rate} for name, rate in rates.items()}
    settings = {"grids": {"benchmark": 6}, "monte_carlo": {"seed": SEED}}
    study = levysim.build({"sde": sde, "drivers": drivers, "quantities": {"q": "x"}} | settings)
    assert levysim.simulate(study, workers=1).record["quantity_caveats"]["DC"] == {
        "q": "lost-jumps"
    }


def test_a_population_that_stays_large_is_answered():
    sde = POPULATION | {"stop": "x <= 500000"}
    outcome = seeded_estimate("1%", sde=sde, measure=DEATHS, quantities={"time": "t"})
    assert_right(outcome, math.log(2), 0.01)


def is_marked(sde, measure, quantity):
    settings = {"grids": {"benchmark": 8}, "monte_carlo": {"seed": SEED, "paths": 100}}
    config = {"sde": sde, "measure": measure, "quantities": {"q": quantity}}
    outcome = levysim.simulate(levysim.build(config | settings), workers=1)
    return outcome.record["quantity_caveats"]["DC"].get("q") == "lost-jumps"


@pytest.mark.parametrize(
    ("changes", "quantity"),
    [
        ({"T": 15, "drift": "1e6 * (t >= 14)"}, "inf(x) <= 0.5"),
        ({"T": 24, "drift": "2 * x * (t >= 14)"}, "x > 0.5"),
    ],
    ids=["immigration", "regrowth"],
)
def test_a_population_that_is_small_only_on_the_way_is_marked(changes, quantity):
    """A million die out by t = 14 with probability 0.44."""
    assert is_marked(POPULATION | changes, DEATHS, quantity)


def test_a_dip_that_leaves_many_is_not_marked():
    sde = POPULATION | {"T": 4, "drift": "1e6 * (t >= 2)"}
    assert not is_marked(sde, DEATHS, "inf(x) <= 0.5")


@pytest.mark.parametrize(("stds", "is_near"), [(1, True), (10, False)])
def test_a_threshold_within_the_omitted_noise_is_marked(stds, is_near):
    measure = {"type": "poisson", "rate": 1e8}
    assert is_marked(RAW, measure, f"x > 1e8 + {stds} * 1e4") == is_near
