"""Estimates of families: their values, their shared paths, and members that never vary."""

import numpy as np
import pytest
from scipy.stats import norm
from support import ENGINES, SCORE, SEED, sampler_of

import levysim
from levysim.mlmc import sampler, speedups, stopping
from levysim.mlmc.estimates import has_control
from levysim.mlmc.levels import Hierarchy, Level

GBM = {"drift": "0.05 * x", "diffusion": "0.2 * x", "x0": 100}
CALLS = {"value": "max(at(u, x) - K, 0)", "for": {"u": [0.5, 1], "K": [90, 100, 110]}}


def estimate(quantities, tolerance, sde=GBM, **options):
    config = {"sde": sde, "quantities": quantities, "monte_carlo": {"seed": SEED}}
    return levysim.estimate(config | {"tolerance": tolerance}, workers=1, **options)


def calls(table):
    deviation = 0.2 * np.sqrt(table["u"])
    score = (np.log(100 / table["K"]) + 0.05 * table["u"]) / deviation + deviation / 2
    forward = 100 * np.exp(0.05 * table["u"])
    return forward * norm.cdf(score) - table["K"] * norm.cdf(score - deviation)


def assert_right(table, truths):
    assert table["converged"].all()
    assert (abs(table["value"] - truths) <= SCORE * table["se"] + table["bias"]).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_strip_is_right_and_has_the_same_paths(engine, tmp_path, no_figures):
    puts = CALLS | {"value": "at(u, max(K - x, 0))"}
    forwards = CALLS | {"value": "at(u, x) - K"}
    quantities = {"call": CALLS, "put": puts, "forward": forwards}
    outcome = estimate(quantities, 0.15, engine=engine, out=tmp_path / "out")
    table = outcome.estimates
    assert_right(table[:6], calls(table[:6]))
    call, put, forward = table["value"].to_numpy().reshape(3, 6)
    assert call - put == pytest.approx(forward, abs=1e-10)
    assert levysim.read_results(tmp_path / "out").estimates.equals(table)


def test_each_quantity_meets_its_own_tolerance():
    loose = {"value": "x", "tolerance": 2}
    config = {"sde": GBM, "quantities": {"loose": loose}}
    alone = levysim.estimate(config, workers=1).estimates.iloc[0]
    tight = estimate({"tight": loose | {"tolerance": 0.1}}, 2).estimates.iloc[0]
    assert np.hypot(tight["se"], tight["bias"]) <= 0.1 < alone["se"] <= 2


def test_members_at_the_start_are_exact_and_ask_for_no_paths():
    family = CALLS | {"for": {"u": [0, 1], "K": [90, 110]}}
    outcome = estimate({"call": family}, "5%")
    assert outcome.converged and list(outcome.estimates["value"][:2]) == [10, 0]
    assert outcome.levels["samples"].max() < 10**5


def test_a_strike_far_out_is_given_up_alone(monkeypatch):
    monkeypatch.setattr(stopping, "SEARCH_WORK", 0.5e9)
    table = estimate(
        {"call": CALLS | {"for": {"u": [1], "K": [90, 100, 110, 230]}}}, "3%"
    ).estimates
    assert_right(table[:3], calls(table[:3]))
    assert table["caveat"][3] == "near-zero"


def test_the_passages_of_a_family_have_the_reflection_principles_law():
    axes = {"b": [0.5, 3], "u": {"from": 0.25, "to": 1, "count": 4}}
    family = {"value": "first(x > b) <= u", "for": axes}
    table = estimate({"hit": family}, 0.01, {"diffusion": 1}).estimates
    assert_right(table, 2 * norm.sf(table["b"] / np.sqrt(table["u"])))


@pytest.mark.parametrize("is_pair", [False, True])
def test_compiled_sums_give_the_moments_of_single_quantities(is_pair):
    typed = {"a": "max(x - 90, 0)", "b": "max(x - 130, 0)", "c": "max(x - 900, 0)"}
    family = {"q": {"value": "max(x - K, 0)", "for": {"K": [90, 130, 900]}}}
    level, found = Level(0, 3, is_pair), []
    for quantities in (typed, family):
        sampled = sampler_of(
            Hierarchy(levysim.build({"sde": GBM, "quantities": quantities}).settings)
        )
        sampled.extend({level: 8192}, None)
        found.append(sampled.summaries[level].moments)
    for field in ("paths", "mean", "std", "skewness", "kurtosis", "low", "high", "failed"):
        assert getattr(found[1], field) == pytest.approx(getattr(found[0], field), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_all_members_gain_from_the_controls_of_a_few(engine, monkeypatch):
    for module, name in [
        (speedups, "WORTH_IT"),
        (speedups, "OVER_WORK_DONE"),
        (sampler, "WORTH_A_FIT"),
    ]:
        monkeypatch.setattr(module, name, 0)
    outcome = estimate({"call": CALLS}, "0.5%", engine=engine)
    assert_right(outcome.estimates, calls(outcome.estimates))
    base = outcome.levels[outcome.levels["k"] == outcome.levels["k"].min()]
    assert has_control(base).all() and (base["variance"] < base["uncontrolled_variance"] / 3).all()


@pytest.mark.slow
def test_256_quantities_on_64_dates_raise_no_alarm():
    axes = {"u": {"from": 1 / 64, "to": 1, "count": 64}, "K": [90, 100, 110, 1000]}
    outcome = estimate({"call": CALLS | {"for": axes}}, 0.2)
    assert_right(outcome.estimates, calls(outcome.estimates))
    assert not outcome.warnings and outcome.levels["k"].max() <= 9
