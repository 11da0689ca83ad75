"""The default method treats each driver by its kind, whatever stands beside it."""

import numpy as np
import pytest
from scipy import stats
from support import ENGINES, SEED, assert_mean, sides, simulated, with_slow

import levysim

pytestmark = pytest.mark.usefixtures("no_figures")

TWO_SIDED = {"type": "tempered-stable", "alpha": 1.5, "c": 1, "lambda": 1}
TWO_SIDED_VARIANCE = 2 * np.sqrt(np.pi)
RISING = {"type": "tempered-stable", "alpha": 0.5, "c": sides(1, 0), "lambda": 1}
SDE = {"states": {"a": {"jump": {"A": "z"}, "compensate": "none"}, "b": {"jump": {"B": "z"}}}}
FALLS = {"falls": "inf(a) < 0"}


def beside_a_two_sided_driver(driver, **more):
    drivers = {"A": driver, "B": TWO_SIDED}
    return {"sde": SDE, "drivers": drivers, "monte_carlo": {"seed": SEED}, **more}


@pytest.mark.parametrize("engine", with_slow(ENGINES, "numpy"))
def test_a_subordinator_never_falls_and_its_neighbour_keeps_its_variance(engine):
    drivers = {"A": RISING, "B": TWO_SIDED}
    values = simulated(SDE, 3, engine=engine, drivers=drivers, quantities=FALLS)
    assert not values["falls"].any()
    assert_mean(values["a"], np.sqrt(np.pi))
    assert_mean(values["b"] ** 2, TWO_SIDED_VARIANCE)


@pytest.mark.slow
def test_an_estimate_sees_no_subordinator_fall():
    quantities = {"q": "(inf(a) < 0) + a + b^2 / 10"}
    study = levysim.build(beside_a_two_sided_driver(RISING, quantities=quantities))
    outcome = levysim.estimate(study, 0.03, workers=1)
    truth = np.sqrt(np.pi) + TWO_SIDED_VARIANCE / 10
    assert outcome.converged
    assert outcome.estimates["value"][0] == pytest.approx(truth, abs=3 * 0.03)


@pytest.mark.parametrize("rate", [0.1, 30, 10_000])
@pytest.mark.parametrize("neighbour", [TWO_SIDED, RISING], ids=["two-sided", "rising"])
def test_a_count_has_its_law_on_a_coarse_grid(rate, neighbour):
    drivers = {"A": {"type": "poisson", "rate": rate}, "B": neighbour}
    counts = simulated(SDE, 2, paths=1000, drivers=drivers)["a"]
    assert (counts == counts.round()).all()
    assert_mean(counts, rate)
    assert_mean(counts <= rate, stats.poisson.cdf(rate, rate))


def test_a_count_has_its_law_beside_a_far_busier_one():
    drivers = {"A": {"type": "poisson", "rate": 300}, "B": {"type": "poisson", "rate": 1e7}}
    counts = simulated(SDE, 2, paths=1000, drivers=drivers)["a"]
    assert (counts == counts.round()).all()
    assert_mean(counts <= 300, stats.poisson.cdf(300, 300))


def test_the_resolved_config_names_the_rule_and_a_typed_method_does_not_take_it():
    config = beside_a_two_sided_driver(RISING, quantities=FALLS, grids={"benchmark": 3})
    study = levysim.build(config)
    typed = config | {"methods": {"DC": {"cutting": "dynamic", "eps": 0.1, "h": "balanced"}}}
    first, again, other = (
        levysim.simulate(levysim.build(given), workers=1) for given in (config, study.config, typed)
    )
    np.testing.assert_array_equal(first.states["DC"]["a"], again.states["DC"]["a"])
    assert other.quantities["DC"]["falls"].any()
    assert first.record["fingerprint"] != other.record["fingerprint"]


def test_the_rule_needs_a_balanced_dynamic_cutting():
    methods = {"AR": {"cutting": "fixed", "eps": 0.01, "small_jumps": "by-driver"}}
    with pytest.raises(levysim.InputError, match="by-driver needs cutting: dynamic"):
        levysim.build(beside_a_two_sided_driver(RISING, methods=methods))
